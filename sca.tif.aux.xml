<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">12300</MDI>
      <MDI key="STATISTICS_MEAN">238.05762725613</MDI>
      <MDI key="STATISTICS_MINIMUM">10</MDI>
      <MDI key="STATISTICS_STDDEV">947.36444009276</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">100</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
