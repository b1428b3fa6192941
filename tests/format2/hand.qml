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
  <rasterrenderer band="1" alphaBand="-1" opacity="1" type="singlebandpseudocolor" classificationMax="1e+30" nodataColor="" classificationMin="0.5">
   <minMaxOrigin>
    <limits>None</limits>
    <extent>WholeRaster</extent>
    <statAccuracy>Estimated</statAccuracy>
    <cumulativeCutLower>0.02</cumulativeCutLower>
    <cumulativeCutUpper>0.98</cumulativeCutUpper>
    <stdDevFactor>2</stdDevFactor>
   </minMaxOrigin>
   <rastershader>
    <colorrampshader clip="0" labelPrecision="6" colorRampType="DISCRETE" minimumValue="0.5" maximumValue="1e+30" classificationMode="1">
     <colorramp type="gradient" name="[source]">
      <Option type="Map">
       <Option value="8,48,107,255" type="QString" name="color1"/>
       <Option value="255,255,255,0" type="QString" name="color2"/>
       <Option value="0" type="QString" name="discrete"/>
       <Option value="gradient" type="QString" name="rampType"/>
       <Option value="5e-31;8,81,156,255:1.5e-30;43,123,186,255:4.5e-30;98,168,214,255:9.5e-30;169,207,232,255:1.95e-29;220,235,246,144" type="QString" name="stops"/>
      </Option>
      <prop v="8,48,107,255" k="color1"/>
      <prop v="255,255,255,0" k="color2"/>
      <prop v="0" k="discrete"/>
      <prop v="gradient" k="rampType"/>
      <prop v="5e-31;8,81,156,255:1.5e-30;43,123,186,255:4.5e-30;98,168,214,255:9.5e-30;169,207,232,255:1.95e-29;220,235,246,144" k="stops"/>
     </colorramp>
     <item alpha="255" value="0.5" color="#08306b" label="up to 0.5"/>
     <item alpha="255" value="1" color="#08519c" label="up to 1"/>
     <item alpha="255" value="2" color="#2b7bba" label="up to 2"/>
     <item alpha="255" value="5" color="#62a8d6" label="up to 5"/>
     <item alpha="255" value="10" color="#a9cfe8" label="up to 10"/>
     <item alpha="144" value="20" color="#dcebf6" label="up to 20"/>
     <item alpha="0" value="1e+30" color="#ffffff" label="higher"/>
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
  <rasterresampler maxOversampling="2"/>
  <resamplingStage>resamplingFilter</resamplingStage>
 </pipe>
 <blendMode>0</blendMode>
</qgis>
<!-- Flowtile's style. It is replaced with the result, unless this line is removed. -->
