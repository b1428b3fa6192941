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
  <rasterrenderer band="1" alphaBand="-1" opacity="1" type="singlebandpseudocolor" classificationMax="11.711027001960222" nodataColor="" classificationMin="3.877200199746204">
   <minMaxOrigin>
    <limits>None</limits>
    <extent>WholeRaster</extent>
    <statAccuracy>Estimated</statAccuracy>
    <cumulativeCutLower>0.02</cumulativeCutLower>
    <cumulativeCutUpper>0.98</cumulativeCutUpper>
    <stdDevFactor>2</stdDevFactor>
   </minMaxOrigin>
   <rastershader>
    <colorrampshader clip="0" labelPrecision="6" colorRampType="INTERPOLATED" minimumValue="3.8772001997462038" maximumValue="11.711027001960222" classificationMode="1">
     <colorramp type="gradient" name="[source]">
      <Option type="Map">
       <Option value="166,97,26,255" type="QString" name="color1"/>
       <Option value="8,48,107,255" type="QString" name="color2"/>
       <Option value="0" type="QString" name="discrete"/>
       <Option value="gradient" type="QString" name="rampType"/>
       <Option value="0.18;232,211,154,255:0.34;213,236,223,255:0.6;78,179,211,255" type="QString" name="stops"/>
      </Option>
      <prop v="166,97,26,255" k="color1"/>
      <prop v="8,48,107,255" k="color2"/>
      <prop v="0" k="discrete"/>
      <prop v="gradient" k="rampType"/>
      <prop v="0.18;232,211,154,255:0.34;213,236,223,255:0.6;78,179,211,255" k="stops"/>
     </colorramp>
     <item alpha="255" value="3.877200199746204" color="#a6611a" label="3.877"/>
     <item alpha="255" value="5.287289024144727" color="#e8d39a" label="5.287"/>
     <item alpha="255" value="6.54070131249897" color="#d5ecdf" label="6.541"/>
     <item alpha="255" value="8.577496281074614" color="#4eb3d3" label="8.577"/>
     <item alpha="255" value="11.711027001960222" color="#08306b" label="11.71"/>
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
