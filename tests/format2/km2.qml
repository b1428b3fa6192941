<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis styleCategories="Symbology|Labeling" version="3.22.16-Białowieża">
 <pipe-data-defined-properties>
  <Option type="Map">
   <Option value="" type="QString" name="name"/>
   <Option name="properties"/>
   <Option value="collection" type="QString" name="type"/>
  </Option>
 </pipe-data-defined-properties>
 <pipe>
  <provider>
   <resampling enabled="false" maxOversampling="2" zoomedInResamplingMethod="nearestNeighbour" zoomedOutResamplingMethod="nearestNeighbour"/>
  </provider>
  <rasterrenderer band="1" alphaBand="-1" opacity="1" type="singlebandpseudocolor" classificationMax="0.082" nodataColor="" classificationMin="0.0001">
   <minMaxOrigin>
    <limits>None</limits>
    <extent>WholeRaster</extent>
    <statAccuracy>Estimated</statAccuracy>
    <cumulativeCutLower>0.02</cumulativeCutLower>
    <cumulativeCutUpper>0.98</cumulativeCutUpper>
    <stdDevFactor>2</stdDevFactor>
   </minMaxOrigin>
   <rastershader>
    <colorrampshader clip="0" labelPrecision="6" colorRampType="INTERPOLATED" minimumValue="0.0001" maximumValue="0.082000000000000003" classificationMode="1">
     <colorramp type="gradient" name="[source]">
      <Option type="Map">
       <Option value="249,252,255,255" type="QString" name="color1"/>
       <Option value="8,36,94,255" type="QString" name="color2"/>
       <Option value="0" type="QString" name="discrete"/>
       <Option value="gradient" type="QString" name="rampType"/>
       <Option value="0.010989;199,220,239,255:0.120879;43,118,183,255" type="QString" name="stops"/>
      </Option>
      <prop v="249,252,255,255" k="color1"/>
      <prop v="8,36,94,255" k="color2"/>
      <prop v="0" k="discrete"/>
      <prop v="gradient" k="rampType"/>
      <prop v="0.010989;199,220,239,255:0.120879;43,118,183,255" k="stops"/>
     </colorramp>
     <item alpha="255" value="0.0001" color="#f9fcff" label="0.0001 km²"/>
     <item alpha="255" value="0.001" color="#c7dcef" label="0.001 km²"/>
     <item alpha="255" value="0.01" color="#2b76b7" label="0.01 km²"/>
     <item alpha="255" value="0.082" color="#08245e" label="0.082 km²"/>
     <rampLegendSettings orientation="2" prefix="" minimumLabel="" maximumLabel="" useContinuousLegend="0" direction="0" suffix="">
      <numericFormat id="basic">
       <Option type="Map">
        <Option value="" type="QChar" name="decimal_separator"/>
        <Option value="6" type="int" name="decimals"/>
        <Option value="0" type="int" name="rounding_type"/>
        <Option value="false" type="bool" name="show_plus"/>
        <Option value="true" type="bool" name="show_thousand_separator"/>
        <Option value="false" type="bool" name="show_trailing_zeros"/>
        <Option value="" type="QChar" name="thousand_separator"/>
       </Option>
      </numericFormat>
     </rampLegendSettings>
    </colorrampshader>
   </rastershader>
  </rasterrenderer>
  <brightnesscontrast contrast="0" brightness="0" gamma="1"/>
  <huesaturation saturation="0" grayscaleMode="0" invertColors="0" colorizeGreen="128" colorizeStrength="100" colorizeOn="0" colorizeRed="255" colorizeBlue="128"/>
  <rasterresampler maxOversampling="2.5" zoomedOutResampler="bilinear"/>
  <resamplingStage>resamplingFilter</resamplingStage>
 </pipe>
 <blendMode>0</blendMode>
</qgis>
<!-- Flowtile's style. It is replaced with the result, unless this line is removed. -->
