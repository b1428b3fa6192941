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
  <rasterrenderer band="1" alphaBand="-1" opacity="1" type="singlebandpseudocolor" classificationMax="378.7005615234375" nodataColor="" classificationMin="0">
   <minMaxOrigin>
    <limits>None</limits>
    <extent>WholeRaster</extent>
    <statAccuracy>Estimated</statAccuracy>
    <cumulativeCutLower>0.02</cumulativeCutLower>
    <cumulativeCutUpper>0.98</cumulativeCutUpper>
    <stdDevFactor>2</stdDevFactor>
   </minMaxOrigin>
   <rastershader>
    <colorrampshader clip="0" labelPrecision="6" colorRampType="INTERPOLATED" minimumValue="0" maximumValue="378.7005615234375" classificationMode="1">
     <colorramp type="gradient" name="[source]">
      <Option type="Map">
       <Option value="255,253,224,255" type="QString" name="color1"/>
       <Option value="42,15,94,255" type="QString" name="color2"/>
       <Option value="0" type="QString" name="discrete"/>
       <Option value="gradient" type="QString" name="rampType"/>
       <Option value="0.25;180,224,182,255:0.5;65,182,196,255:0.75;43,98,171,255" type="QString" name="stops"/>
      </Option>
      <prop v="255,253,224,255" k="color1"/>
      <prop v="42,15,94,255" k="color2"/>
      <prop v="0" k="discrete"/>
      <prop v="gradient" k="rampType"/>
      <prop v="0.25;180,224,182,255:0.5;65,182,196,255:0.75;43,98,171,255" k="stops"/>
     </colorramp>
     <item alpha="255" value="0" color="#fffde0" label="0 m"/>
     <item alpha="255" value="94.67514038085938" color="#b4e0b6" label="94.68 m"/>
     <item alpha="255" value="189.35028076171875" color="#41b6c4" label="189.4 m"/>
     <item alpha="255" value="284.0254211425781" color="#2b62ab" label="284 m"/>
     <item alpha="255" value="378.7005615234375" color="#2a0f5e" label="378.7 m"/>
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
