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
  <rasterrenderer band="1" alphaBand="-1" opacity="1" type="singlebandpseudocolor" classificationMax="3.5" nodataColor="" classificationMin="0">
   <minMaxOrigin>
    <limits>None</limits>
    <extent>WholeRaster</extent>
    <statAccuracy>Estimated</statAccuracy>
    <cumulativeCutLower>0.02</cumulativeCutLower>
    <cumulativeCutUpper>0.98</cumulativeCutUpper>
    <stdDevFactor>2</stdDevFactor>
   </minMaxOrigin>
   <rastershader>
    <colorrampshader clip="0" labelPrecision="6" colorRampType="INTERPOLATED" minimumValue="0" maximumValue="3.5" classificationMode="1">
     <colorramp type="gradient" name="[source]">
      <Option type="Map">
       <Option value="255,237,160,0" type="QString" name="color1"/>
       <Option value="128,0,38,255" type="QString" name="color2"/>
       <Option value="0" type="QString" name="discrete"/>
       <Option value="gradient" type="QString" name="rampType"/>
       <Option value="0.0001;255,237,160,255:0.25;253,141,60,255" type="QString" name="stops"/>
      </Option>
      <prop v="255,237,160,0" k="color1"/>
      <prop v="128,0,38,255" k="color2"/>
      <prop v="0" k="discrete"/>
      <prop v="gradient" k="rampType"/>
      <prop v="0.0001;255,237,160,255:0.25;253,141,60,255" k="stops"/>
     </colorramp>
     <item alpha="0" value="0" color="#ffeda0" label="0"/>
     <item alpha="255" value="0.00035" color="#ffeda0" label="0.00035"/>
     <item alpha="255" value="0.875" color="#fd8d3c" label="0.875"/>
     <item alpha="255" value="3.5" color="#800026" label="3.5"/>
     <rampLegendSettings orientation="2" prefix="" minimumLabel="" maximumLabel="" useContinuousLegend="1" direction="0" suffix="">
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
  <rasterresampler maxOversampling="2"/>
  <resamplingStage>resamplingFilter</resamplingStage>
 </pipe>
 <blendMode>0</blendMode>
</qgis>
<!-- Flowtile's style. It is replaced with the result, unless this line is removed. -->
