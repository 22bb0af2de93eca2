<?xml version="1.0" encoding="UTF-8"?>
<!-- Gateway control (TS 29.212). What it shares with Gx is in gx.xml. -->
<diameter>
  <application id="16777266" type="auth" name="Gxx">
    <vendor id="10415" name="3GPP"/>

    <avp name="QoS-Rule-Install" code="1051" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="QoS-Rule-Remove" code="1052" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="QoS-Rule-Definition" code="1053" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="QoS-Rule-Name" code="1054" vendor-id="10415"><data type="OctetString"/></avp>
    <avp name="QoS-Rule-Report" code="1055" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Session-Linking-Indicator" code="1064" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="SESSION_LINKING_IMMEDIATE"/>
        <item code="1" name="SESSION_LINKING_DEFERRED"/>
      </data>
    </avp>
  </application>
</diameter>
