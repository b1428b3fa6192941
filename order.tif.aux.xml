<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">2</MDI>
      <MDI key="STATISTICS_MEAN">1.2340425531915</MDI>
      <MDI key="STATISTICS_MINIMUM">1</MDI>
      <MDI key="STATISTICS_STDDEV">0.42339890940707</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">3.821</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
