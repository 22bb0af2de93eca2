<?xml version="1.0" encoding="UTF-8"?>
<!-- Policy between a visited and a home PCRF (TS 29.215). -->
<diameter>
  <application id="16777267" type="auth" name="S9">
    <vendor id="10415" name="3GPP"/>

    <avp name="Subsession-Decision-Info" code="2200" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Subsession-Enforcement-Info" code="2201" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Subsession-Id" code="2202" vendor-id="10415"><data type="Unsigned32"/></avp>
    <avp name="Subsession-Operation" code="2203" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="TERMINATION"/>
        <item code="1" name="ESTABLISHMENT"/>
        <item code="2" name="MODIFICATION"/>
      </data>
    </avp>
    <avp name="Multiple-BBERF-Action" code="2204" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="ESTABLISHMENT"/>
        <item code="1" name="TERMINATION"/>
      </data>
    </avp>
  </application>
</diameter>
