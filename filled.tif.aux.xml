<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">134.5</MDI>
      <MDI key="STATISTICS_MEAN">117.6243902439</MDI>
      <MDI key="STATISTICS_MINIMUM">100</MDI>
      <MDI key="STATISTICS_STDDEV">7.3236429855241</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
