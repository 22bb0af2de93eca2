package bindings

// Outcome is what became of a packet.
type Outcome = cOutcome

// The outcomes, and how many there are.
const (
	Forwarded            = cOutcomeFORWARDED
	Held                 = cOutcomeHELD
	ToStack              = cOutcomeTO_STACK
	Malformed            = cOutcomeMALFORMED
	NoSession            = cOutcomeNO_SESSION
	UnknownPeer          = cOutcomeUNKNOWN_PEER
	Fenced               = cOutcomeFENCED
	ForgedSource         = cOutcomeFORGED_SOURCE
	ForbiddenDestination = cOutcomeFORBIDDEN_DESTINATION
	TTLExpired           = cOutcomeTTL_EXPIRED
	NoRule               = cOutcomeNO_RULE
	GateClosed           = cOutcomeGATE_CLOSED
	NoRoute              = cOutcomeNO_ROUTE
	TooBig               = cOutcomeTOO_BIG
	OverRate             = cOutcomeOVER_RATE
	NoCredit             = cOutcomeNO_CREDIT
	Redirected           = cOutcomeREDIRECTED
	Abandoned            = cOutcomeABANDONED
	SlowPathFull         = cOutcomeSLOW_PATH_FULL
	Outcomes             = cOutcomeOUTCOMES

	// FirstSessionDrop is the first of the outcomes that each session counts too, in Details.Drops.
	FirstSessionDrop = ForgedSource
)

// These names are labels of metrics, so they must not change.
var outcomeNames = [Outcomes]string{
	Forwarded:            "forwarded",
	Held:                 "held",
	ToStack:              "slow_path",
	Malformed:            "malformed",
	NoSession:            "no_session",
	UnknownPeer:          "unknown_peer",
	Fenced:               "fenced",
	ForgedSource:         "forged_source",
	ForbiddenDestination: "forbidden_destination",
	TTLExpired:           "ttl_expired",
	NoRule:               "no_rule",
	GateClosed:           "gate_closed",
	NoRoute:              "no_route",
	TooBig:               "too_big",
	OverRate:             "over_rate",
	NoCredit:             "no_credit",
	Redirected:           "redirected",
	Abandoned:            "abandoned",
	SlowPathFull:         "slow_path_full",
}

func (o Outcome) String() string { return outcomeNames[o] }

// IsDrop reports whether the packet went no further.
func (o Outcome) IsDrop() bool { return o > ToStack }
