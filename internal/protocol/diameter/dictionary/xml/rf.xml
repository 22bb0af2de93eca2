<?xml version="1.0" encoding="UTF-8"?>
<!-- The 3GPP's charging AVPs (TS 32.299, TS 29.061), which Gy uses too. -->
<diameter>
  <application id="3" type="acct" name="Rf">
    <vendor id="10415" name="3GPP"/>

    <avp name="3GPP-Charging-Id" code="2" vendor-id="10415"><data type="OctetString"/></avp>
    <avp name="3GPP-PDP-Type" code="3" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="IPv4"/>
        <item code="1" name="PPP"/>
        <item code="2" name="IPv6"/>
        <item code="3" name="IPv4v6"/>
      </data>
    </avp>
    <avp name="3GPP-GPRS-Negotiated-QoS-Profile" code="5" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="3GPP-SGSN-Address" code="6" vendor-id="10415"><data type="IPv4"/></avp>
    <avp name="3GPP-GGSN-Address" code="7" vendor-id="10415"><data type="IPv4"/></avp>
    <avp name="3GPP-IMSI-MCC-MNC" code="8" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="3GPP-GGSN-MCC-MNC" code="9" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="3GPP-NSAPI" code="10" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="3GPP-Selection-Mode" code="12" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="3GPP-Charging-Characteristics" code="13" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="3GPP-SGSN-IPv6-Address" code="15" vendor-id="10415"><data type="IPv6"/></avp>
    <avp name="3GPP-GGSN-IPv6-Address" code="16" vendor-id="10415"><data type="IPv6"/></avp>
    <avp name="3GPP-SGSN-MCC-MNC" code="18" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="3GPP-RAT-Type" code="21" vendor-id="10415"><data type="OctetString"/></avp>
    <avp name="3GPP-User-Location-Info" code="22" vendor-id="10415"><data type="OctetString"/></avp>
    <avp name="3GPP-MS-TimeZone" code="23" vendor-id="10415"><data type="OctetString"/></avp>
    <avp name="Charging-Information" code="618" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Primary-Event-Charging-Function-Name" code="619" vendor-id="10415"><data type="DiameterURI"/></avp>
    <avp name="Secondary-Event-Charging-Function-Name" code="620" vendor-id="10415"><data type="DiameterURI"/></avp>
    <avp name="GGSN-Address" code="847" vendor-id="10415"><data type="Address"/></avp>
    <avp name="Node-Functionality" code="862" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="S-CSCF"/>
        <item code="1" name="P-CSCF"/>
        <item code="2" name="I-CSCF"/>
        <item code="3" name="MRFC"/>
        <item code="4" name="MGCF"/>
        <item code="5" name="BGCF"/>
        <item code="6" name="AS"/>
        <item code="7" name="IBCF"/>
        <item code="8" name="S-GW"/>
        <item code="9" name="P-GW"/>
        <item code="10" name="HSGW"/>
        <item code="11" name="E-CSCF"/>
        <item code="12" name="MME"/>
        <item code="13" name="TRF"/>
        <item code="14" name="TF"/>
        <item code="15" name="ATCF"/>
        <item code="16" name="PROXY_FUNCTION"/>
        <item code="17" name="ePDG"/>
      </data>
    </avp>
    <avp name="Service-Specific-Data" code="863" vendor-id="10415"><data type="UTF8String"/></avp>
    <avp name="PS-Furnish-Charging-Information" code="865" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="PS-Free-Format-Data" code="866" vendor-id="10415"><data type="OctetString"/></avp>
    <avp name="Time-Quota-Threshold" code="868" vendor-id="10415"><data type="Unsigned32"/></avp>
    <avp name="Volume-Quota-Threshold" code="869" vendor-id="10415"><data type="Unsigned32"/></avp>
    <avp name="Trigger-Type" code="870" vendor-id="10415">
      <data type="Enumerated">
        <item code="1" name="CHANGE_IN_SGSN_IP_ADDRESS"/>
        <item code="2" name="CHANGE_IN_QOS"/>
        <item code="3" name="CHANGE_IN_LOCATION"/>
        <item code="4" name="CHANGE_IN_RAT"/>
        <item code="5" name="CHANGE_IN_UE_TIMEZONE"/>
        <item code="10" name="CHANGEINQOS_TRAFFIC_CLASS"/>
        <item code="11" name="CHANGEINQOS_RELIABILITY_CLASS"/>
        <item code="12" name="CHANGEINQOS_DELAY_CLASS"/>
        <item code="13" name="CHANGEINQOS_PEAK_THROUGHPUT"/>
        <item code="14" name="CHANGEINQOS_PRECEDENCE_CLASS"/>
        <item code="15" name="CHANGEINQOS_MEAN_THROUGHPUT"/>
        <item code="16" name="CHANGEINQOS_MAXIMUM_BIT_RATE_FOR_UPLINK"/>
        <item code="17" name="CHANGEINQOS_MAXIMUM_BIT_RATE_FOR_DOWNLINK"/>
        <item code="18" name="CHANGEINQOS_RESIDUAL_BER"/>
        <item code="19" name="CHANGEINQOS_SDU_ERROR_RATIO"/>
        <item code="20" name="CHANGEINQOS_TRANSFER_DELAY"/>
        <item code="21" name="CHANGEINQOS_TRAFFIC_HANDLING_PRIORITY"/>
        <item code="22" name="CHANGEINQOS_GUARANTEED_BIT_RATE_FOR_UPLINK"/>
        <item code="23" name="CHANGEINQOS_GUARANTEED_BIT_RATE_FOR_DOWNLINK"/>
        <item code="24" name="CHANGEINQOS_APN_AGGREGATE_MAXIMUM_BIT_RATE"/>
        <item code="30" name="CHANGEINLOCATION_MCC"/>
        <item code="31" name="CHANGEINLOCATION_MNC"/>
        <item code="32" name="CHANGEINLOCATION_RAC"/>
        <item code="33" name="CHANGEINLOCATION_LAC"/>
        <item code="34" name="CHANGEINLOCATION_CellId"/>
        <item code="35" name="CHANGEINLOCATION_TAC"/>
        <item code="36" name="CHANGEINLOCATION_ECGI"/>
        <item code="40" name="CHANGE_IN_MEDIA_COMPOSITION"/>
        <item code="60" name="CHANGE_IN_SERVICE_CONDITION"/>
        <item code="61" name="CHANGE_IN_SERVING_NODE"/>
        <item code="70" name="CHANGE_IN_USER_CSG_INFORMATION"/>
        <item code="73" name="CHANGE_OF_UE_PRESENCE_IN_PRESENCE_REPORTING_AREA"/>
        <item code="74" name="CHANGE_IN_SERVING_PLMN_RATE_CONTROL"/>
        <item code="75" name="CHANGE_IN_APN_RATE_CONTROL"/>
      </data>
    </avp>
    <avp name="Quota-Holding-Time" code="871" vendor-id="10415"><data type="Unsigned32"/></avp>
    <avp name="3GPP-Reporting-Reason" code="872" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="THRESHOLD"/>
        <item code="1" name="QHT"/>
        <item code="2" name="FINAL"/>
        <item code="3" name="QUOTA_EXHAUSTED"/>
        <item code="4" name="VALIDITY_TIME"/>
        <item code="5" name="OTHER_QUOTA_TYPE"/>
        <item code="6" name="RATING_CONDITION_CHANGE"/>
        <item code="7" name="FORCED_REAUTHORISATION"/>
        <item code="8" name="POOL_EXHAUSTED"/>
      </data>
    </avp>
    <avp name="Service-Information" code="873" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="PS-Information" code="874" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="IMS-Information" code="876" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Quota-Consumption-Time" code="881" vendor-id="10415"><data type="Unsigned32"/></avp>
    <avp name="PDP-Address" code="1227" vendor-id="10415"><data type="Address"/></avp>
    <avp name="SGSN-Address" code="1228" vendor-id="10415"><data type="Address"/></avp>
    <avp name="Service-Specific-Info" code="1249" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Trigger" code="1264" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Change-Condition" code="2037" vendor-id="10415">
      <data type="Integer32">
        <item code="0" name="NORMAL_RELEASE"/>
        <item code="1" name="ABNORMAL_RELEASE"/>
        <item code="2" name="QOS_CHANGE"/>
        <item code="3" name="VOLUME_LIMIT"/>
        <item code="4" name="TIME_LIMIT"/>
        <item code="5" name="SERVING_NODE_CHANGE"/>
        <item code="6" name="SERVING_NODE_PLMN_CHANGE"/>
        <item code="7" name="USER_LOCATION_CHANGE"/>
        <item code="8" name="RAT_CHANGE"/>
        <item code="9" name="UE_TIMEZONE_CHANGE"/>
        <item code="10" name="TARIFF_TIME_CHANGE"/>
        <item code="11" name="SERVICE_IDLED_OUT"/>
        <item code="12" name="SERVICE_SPECIFIC_UNIT_LIMIT"/>
        <item code="13" name="MAX_NUMBER_OF_CHANGES_IN_CHARGING_CONDITIONS"/>
        <item code="14" name="CGI-SAI_CHANGE"/>
        <item code="15" name="RAI_CHANGE"/>
        <item code="16" name="ECGI_CHANGE"/>
        <item code="17" name="TAI_CHANGE"/>
        <item code="18" name="SERVICE_DATA_VOLUME_LIMIT"/>
        <item code="19" name="SERVICE_DATA_TIME_LIMIT"/>
        <item code="20" name="MANAGEMENT_INTERVENTION"/>
        <item code="21" name="SERVICE_STOP"/>
        <item code="22" name="USER_CSG_INFORMATION_CHANGE"/>
        <item code="23" name="S-GW_CHANGE"/>
        <item code="29" name="PLMN_CHANGE"/>
      </data>
    </avp>
    <avp name="Change-Time" code="2038" vendor-id="10415"><data type="Time"/></avp>
    <avp name="Service-Data-Container" code="2040" vendor-id="10415"><data type="Grouped"/></avp>
    <avp name="Start-Time" code="2041" vendor-id="10415"><data type="Time"/></avp>
    <avp name="Stop-Time" code="2042" vendor-id="10415"><data type="Time"/></avp>
    <avp name="Time-First-Usage" code="2043" vendor-id="10415"><data type="Time"/></avp>
    <avp name="Time-Last-Usage" code="2044" vendor-id="10415"><data type="Time"/></avp>
    <avp name="Time-Usage" code="2045" vendor-id="10415"><data type="Unsigned32"/></avp>
    <avp name="Serving-Node-Type" code="2047" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="SGSN"/>
        <item code="1" name="PMIPSGW"/>
        <item code="2" name="GTPSGW"/>
        <item code="3" name="ePDG"/>
        <item code="4" name="hSGW"/>
        <item code="5" name="MME"/>
        <item code="6" name="TWAN"/>
      </data>
    </avp>
    <avp name="AoC-Request-Type" code="2055" vendor-id="10415">
      <data type="Enumerated">
        <item code="0" name="AoC_NOT_REQUESTED"/>
        <item code="1" name="AoC_FULL"/>
        <item code="2" name="AoC_COST_ONLY"/>
        <item code="3" name="AoC_TARIFF_ONLY"/>
      </data>
    </avp>
    <avp name="Local-Sequence-Number" code="2063" vendor-id="10415"><data type="Unsigned32"/></avp>
    <avp name="Node-Id" code="2064" vendor-id="10415"><data type="UTF8String"/></avp>
  </application>
</diameter>
