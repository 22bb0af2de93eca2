<?xml version="1.0" encoding="UTF-8"?>
<!-- The base protocol (RFC 6733), and what applications take from NASREQ (RFC 7155). -->
<diameter>
  <application id="0" name="base">
    <command code="257" short="CE" name="Capabilities-Exchange"/>
    <command code="258" short="RA" name="Re-Auth"/>
    <command code="271" short="AC" name="Accounting"/>
    <command code="274" short="AS" name="Abort-Session"/>
    <command code="275" short="ST" name="Session-Termination"/>
    <command code="280" short="DW" name="Device-Watchdog"/>
    <command code="282" short="DP" name="Disconnect-Peer"/>

    <avp name="User-Name" code="1"><data type="UTF8String"/></avp>
    <avp name="Framed-IP-Address" code="8"><data type="IPv4"/></avp>
    <avp name="Filter-Id" code="11"><data type="UTF8String"/></avp>
    <avp name="Class" code="25"><data type="OctetString"/></avp>
    <avp name="Session-Timeout" code="27"><data type="Unsigned32"/></avp>
    <avp name="Called-Station-Id" code="30"><data type="UTF8String"/></avp>
    <avp name="Proxy-State" code="33"><data type="OctetString"/></avp>
    <avp name="Event-Timestamp" code="55"><data type="Time"/></avp>
    <avp name="Framed-IPv6-Prefix" code="97"><data type="OctetString"/></avp>
    <avp name="Host-IP-Address" code="257"><data type="Address"/></avp>
    <avp name="Auth-Application-Id" code="258"><data type="Unsigned32"/></avp>
    <avp name="Acct-Application-Id" code="259"><data type="Unsigned32"/></avp>
    <avp name="Vendor-Specific-Application-Id" code="260"><data type="Grouped"/></avp>
    <avp name="Redirect-Host-Usage" code="261">
      <data type="Enumerated">
        <item code="0" name="DONT_CACHE"/>
        <item code="1" name="ALL_SESSION"/>
        <item code="2" name="ALL_REALM"/>
        <item code="3" name="REALM_AND_APPLICATION"/>
        <item code="4" name="ALL_APPLICATION"/>
        <item code="5" name="ALL_HOST"/>
        <item code="6" name="ALL_USER"/>
      </data>
    </avp>
    <avp name="Redirect-Max-Cache-Time" code="262"><data type="Unsigned32"/></avp>
    <avp name="Session-Id" code="263"><data type="UTF8String"/></avp>
    <avp name="Origin-Host" code="264"><data type="DiameterIdentity"/></avp>
    <avp name="Supported-Vendor-Id" code="265">
      <data type="Unsigned32">
        <item code="10415" name="3GPP"/>
      </data>
    </avp>
    <avp name="Vendor-Id" code="266">
      <data type="Unsigned32">
        <item code="10415" name="3GPP"/>
      </data>
    </avp>
    <avp name="Firmware-Revision" code="267"><data type="Unsigned32"/></avp>
    <avp name="Result-Code" code="268">
      <data type="Unsigned32">
        <item code="1001" name="DIAMETER_MULTI_ROUND_AUTH"/>
        <item code="2001" name="DIAMETER_SUCCESS"/>
        <item code="2002" name="DIAMETER_LIMITED_SUCCESS"/>
        <item code="3001" name="DIAMETER_COMMAND_UNSUPPORTED"/>
        <item code="3002" name="DIAMETER_UNABLE_TO_DELIVER"/>
        <item code="3003" name="DIAMETER_REALM_NOT_SERVED"/>
        <item code="3004" name="DIAMETER_TOO_BUSY"/>
        <item code="3005" name="DIAMETER_LOOP_DETECTED"/>
        <item code="3006" name="DIAMETER_REDIRECT_INDICATION"/>
        <item code="3007" name="DIAMETER_APPLICATION_UNSUPPORTED"/>
        <item code="3008" name="DIAMETER_INVALID_HDR_BITS"/>
        <item code="3009" name="DIAMETER_INVALID_AVP_BITS"/>
        <item code="3010" name="DIAMETER_UNKNOWN_PEER"/>
        <item code="3011" name="DIAMETER_REALM_REDIRECT_INDICATION"/>
        <item code="4001" name="DIAMETER_AUTHENTICATION_REJECTED"/>
        <item code="4002" name="DIAMETER_OUT_OF_SPACE"/>
        <item code="4003" name="DIAMETER_ELECTION_LOST"/>
        <item code="4010" name="DIAMETER_END_USER_SERVICE_DENIED"/>
        <item code="4011" name="DIAMETER_CREDIT_CONTROL_NOT_APPLICABLE"/>
        <item code="4012" name="DIAMETER_CREDIT_LIMIT_REACHED"/>
        <item code="5001" name="DIAMETER_AVP_UNSUPPORTED"/>
        <item code="5002" name="DIAMETER_UNKNOWN_SESSION_ID"/>
        <item code="5003" name="DIAMETER_AUTHORIZATION_REJECTED"/>
        <item code="5004" name="DIAMETER_INVALID_AVP_VALUE"/>
        <item code="5005" name="DIAMETER_MISSING_AVP"/>
        <item code="5006" name="DIAMETER_RESOURCES_EXCEEDED"/>
        <item code="5007" name="DIAMETER_CONTRADICTING_AVPS"/>
        <item code="5008" name="DIAMETER_AVP_NOT_ALLOWED"/>
        <item code="5009" name="DIAMETER_AVP_OCCURS_TOO_MANY_TIMES"/>
        <item code="5010" name="DIAMETER_NO_COMMON_APPLICATION"/>
        <item code="5011" name="DIAMETER_UNSUPPORTED_VERSION"/>
        <item code="5012" name="DIAMETER_UNABLE_TO_COMPLY"/>
        <item code="5013" name="DIAMETER_INVALID_BIT_IN_HEADER"/>
        <item code="5014" name="DIAMETER_INVALID_AVP_LENGTH"/>
        <item code="5015" name="DIAMETER_INVALID_MESSAGE_LENGTH"/>
        <item code="5016" name="DIAMETER_INVALID_AVP_BIT_COMBO"/>
        <item code="5017" name="DIAMETER_NO_COMMON_SECURITY"/>
        <item code="5030" name="DIAMETER_USER_UNKNOWN"/>
        <item code="5031" name="DIAMETER_RATING_FAILED"/>
      </data>
    </avp>
    <avp name="Product-Name" code="269"><data type="UTF8String"/></avp>
    <avp name="Disconnect-Cause" code="273">
      <data type="Enumerated">
        <item code="0" name="REBOOTING"/>
        <item code="1" name="BUSY"/>
        <item code="2" name="DO_NOT_WANT_TO_TALK_TO_YOU"/>
      </data>
    </avp>
    <avp name="Auth-Request-Type" code="274">
      <data type="Enumerated">
        <item code="1" name="AUTHENTICATE_ONLY"/>
        <item code="2" name="AUTHORIZE_ONLY"/>
        <item code="3" name="AUTHORIZE_AUTHENTICATE"/>
      </data>
    </avp>
    <avp name="Auth-Grace-Period" code="276"><data type="Unsigned32"/></avp>
    <avp name="Auth-Session-State" code="277">
      <data type="Enumerated">
        <item code="0" name="STATE_MAINTAINED"/>
        <item code="1" name="NO_STATE_MAINTAINED"/>
      </data>
    </avp>
    <avp name="Origin-State-Id" code="278"><data type="Unsigned32"/></avp>
    <avp name="Failed-AVP" code="279"><data type="Grouped"/></avp>
    <avp name="Proxy-Host" code="280"><data type="DiameterIdentity"/></avp>
    <avp name="Error-Message" code="281"><data type="UTF8String"/></avp>
    <avp name="Route-Record" code="282"><data type="DiameterIdentity"/></avp>
    <avp name="Destination-Realm" code="283"><data type="DiameterIdentity"/></avp>
    <avp name="Proxy-Info" code="284"><data type="Grouped"/></avp>
    <avp name="Re-Auth-Request-Type" code="285">
      <data type="Enumerated">
        <item code="0" name="AUTHORIZE_ONLY"/>
        <item code="1" name="AUTHORIZE_AUTHENTICATE"/>
      </data>
    </avp>
    <avp name="Authorization-Lifetime" code="291"><data type="Unsigned32"/></avp>
    <avp name="Redirect-Host" code="292"><data type="DiameterURI"/></avp>
    <avp name="Destination-Host" code="293"><data type="DiameterIdentity"/></avp>
    <avp name="Error-Reporting-Host" code="294"><data type="DiameterIdentity"/></avp>
    <avp name="Termination-Cause" code="295">
      <data type="Enumerated">
        <item code="1" name="DIAMETER_LOGOUT"/>
        <item code="2" name="DIAMETER_SERVICE_NOT_PROVIDED"/>
        <item code="3" name="DIAMETER_BAD_ANSWER"/>
        <item code="4" name="DIAMETER_ADMINISTRATIVE"/>
        <item code="5" name="DIAMETER_LINK_BROKEN"/>
        <item code="6" name="DIAMETER_AUTH_EXPIRED"/>
        <item code="7" name="DIAMETER_USER_MOVED"/>
        <item code="8" name="DIAMETER_SESSION_TIMEOUT"/>
      </data>
    </avp>
    <avp name="Origin-Realm" code="296"><data type="DiameterIdentity"/></avp>
    <avp name="Experimental-Result" code="297"><data type="Grouped"/></avp>
    <avp name="Experimental-Result-Code" code="298">
      <data type="Unsigned32">
        <item code="4141" name="DIAMETER_PCC_BEARER_EVENT"/>
        <item code="4142" name="DIAMETER_BEARER_EVENT"/>
        <item code="4143" name="DIAMETER_AN_GW_FAILED"/>
        <item code="4144" name="DIAMETER_PENDING_TRANSACTION"/>
        <item code="4261" name="REQUESTED_SERVICE_TEMPORARILY_NOT_AUTHORIZED"/>
        <item code="5011" name="DIAMETER_ERROR_FEATURE_UNSUPPORTED"/>
        <item code="5061" name="INVALID_SERVICE_INFORMATION"/>
        <item code="5062" name="FILTER_RESTRICTIONS"/>
        <item code="5063" name="REQUESTED_SERVICE_NOT_AUTHORIZED"/>
        <item code="5064" name="DUPLICATED_AF_SESSION"/>
        <item code="5065" name="IP-CAN_SESSION_NOT_AVAILABLE"/>
        <item code="5066" name="UNAUTHORIZED_NON_EMERGENCY_SESSION"/>
        <item code="5067" name="UNAUTHORIZED_SPONSORED_DATA_CONNECTIVITY"/>
        <item code="5068" name="TEMPORARY_NETWORK_FAILURE"/>
        <item code="5140" name="DIAMETER_ERROR_INITIAL_PARAMETERS"/>
        <item code="5141" name="DIAMETER_ERROR_TRIGGER_EVENT"/>
        <item code="5142" name="DIAMETER_PCC_RULE_EVENT"/>
        <item code="5143" name="DIAMETER_ERROR_BEARER_NOT_AUTHORIZED"/>
        <item code="5144" name="DIAMETER_ERROR_TRAFFIC_MAPPING_INFO_REJECTED"/>
        <item code="5145" name="DIAMETER_QOS_RULE_EVENT"/>
        <item code="5147" name="DIAMETER_ERROR_CONFLICTING_REQUEST"/>
        <item code="5148" name="DIAMETER_ADC_RULE_EVENT"/>
        <item code="5453" name="DIAMETER_ERROR_LATE_OVERLAPPING_REQUEST"/>
        <item code="5454" name="DIAMETER_ERROR_TIMED_OUT_REQUEST"/>
        <item code="5470" name="DIAMETER_ERROR_SUBSESSION"/>
        <item code="5471" name="DIAMETER_ERROR_ONGOING_SESSION_ESTABLISHMENT"/>
      </data>
    </avp>
    <avp name="Inband-Security-Id" code="299">
      <data type="Unsigned32">
        <item code="0" name="NO_INBAND_SECURITY"/>
        <item code="1" name="TLS"/>
      </data>
    </avp>
    <avp name="DRMP" code="301">
      <data type="Enumerated">
        <item code="0" name="PRIORITY_0"/>
        <item code="1" name="PRIORITY_1"/>
        <item code="2" name="PRIORITY_2"/>
        <item code="3" name="PRIORITY_3"/>
        <item code="4" name="PRIORITY_4"/>
        <item code="5" name="PRIORITY_5"/>
        <item code="6" name="PRIORITY_6"/>
        <item code="7" name="PRIORITY_7"/>
        <item code="8" name="PRIORITY_8"/>
        <item code="9" name="PRIORITY_9"/>
        <item code="10" name="PRIORITY_10"/>
        <item code="11" name="PRIORITY_11"/>
        <item code="12" name="PRIORITY_12"/>
        <item code="13" name="PRIORITY_13"/>
        <item code="14" name="PRIORITY_14"/>
        <item code="15" name="PRIORITY_15"/>
      </data>
    </avp>
    <avp name="Accounting-Input-Octets" code="363"><data type="Unsigned64"/></avp>
    <avp name="Accounting-Output-Octets" code="364"><data type="Unsigned64"/></avp>
    <avp name="Accounting-Record-Type" code="480">
      <data type="Enumerated">
        <item code="1" name="EVENT_RECORD"/>
        <item code="2" name="START_RECORD"/>
        <item code="3" name="INTERIM_RECORD"/>
        <item code="4" name="STOP_RECORD"/>
      </data>
    </avp>
    <avp name="Accounting-Record-Number" code="485"><data type="Unsigned32"/></avp>
    <avp name="OC-Supported-Features" code="621"><data type="Grouped"/></avp>
    <avp name="OC-OLR" code="623"><data type="Grouped"/></avp>
  </application>
</diameter>
