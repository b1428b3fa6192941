<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">134.5</MDI>
      <MDI key="STATISTICS_MEAN">117.62723577236</MDI>
      <MDI key="STATISTICS_MINIMUM">100</MDI>
      <MDI key="STATISTICS_STDDEV">7.3194160770268</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
