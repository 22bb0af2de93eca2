package avp

// What a PCC rule may say of its traffic besides an IPFilterRule and a traffic class (TS 29.212, 5.3.4 and 5.3.53).
var (
	SecurityParameterIndex   = tgpp(1056, "Security-Parameter-Index", Variable, optional)
	FlowLabel                = tgpp(1057, "Flow-Label", Variable, optional)
	TDFApplicationIdentifier = tgpp(1088, "TDF-Application-Identifier", Variable, optional)
)
