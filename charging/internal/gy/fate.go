package gy

import (
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
)

// Fate is what has become of reported usage. Each octet gets exactly one. The numbers are stored.
type Fate uint8

// The fates.
const (
	Confirmed Fate = iota // an OCS has debited it
	Refused               // no OCS has, or will
	InDoubt               // an OCS may have, so it must not be billed again
)

// SettledUsage is the usage of one report, and its fate.
type SettledUsage struct {
	Key    Key
	Usage  Usage
	Fate   Fate
	Result diameter.Result // that decided it; zero if there was no answer
}

// Settle gives a fate to the usage in each report of a Credit-Control-Request that has come to its end.
func Settle(s *client.Settlement, profile *diameter.Profile) []SettledUsage {
	var settled []SettledUsage
	for _, report := range ReadReports(s.Request.Body) {
		if report.Used.IsEmpty() {
			continue
		}
		result := resultFor(report.Key, s)
		fate := Refused
		switch {
		case isDebited(result, profile):
			fate = Confirmed
		case s.InDoubt:
			fate = InDoubt
		}
		settled = append(settled, SettledUsage{Key: report.Key, Usage: report.Used.Sum(), Fate: fate, Result: result})
	}
	return settled
}

// resultFor returns the result of the MSCC that answers a report, and else the command's (RFC 8506, 5.1.2).
func resultFor(key Key, s *client.Settlement) diameter.Result {
	if !s.Result.IsSuccess() {
		return s.Result
	}
	for mscc := range s.Answer.All(avp.MSCC) {
		if key.NamedBy(mscc) {
			return mscc.Result(s.Result)
		}
	}
	return s.Result
}

// isDebited reports whether a server that answers so has debited the used units (RFC 8506, 9.1).
func isDebited(result diameter.Result, profile *diameter.Profile) bool {
	if debited := profile.Results[result].Debited; debited != nil {
		return *debited
	}
	return result.IsSuccess() || result == diameter.CreditLimitReached || result == diameter.EndUserServiceDenied
}
