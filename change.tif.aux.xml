<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">0</MDI>
      <MDI key="STATISTICS_MEAN">-0.0028455284552846</MDI>
      <MDI key="STATISTICS_MINIMUM">-3.5</MDI>
      <MDI key="STATISTICS_STDDEV">0.099755965041225</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
