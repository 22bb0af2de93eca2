package pgw_test

import (
	"math/rand/v2"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
)

// foreignOCS is another maker's OCS. It ends a session at its termination, and then answers 5002 on it.
type foreignOCS struct {
	host   *simnet.Host
	random *rand.Rand

	detectsDuplicates bool    // of updates; otherwise it debits every copy
	errorChance       float64 // for each request

	open    map[diameter.SessionID]map[uint32]diameter.AVPs // the answers given, by request number
	debited map[mobile.IMSI]mobile.Octets
}

func (w *world) addForeignOCS(name diameter.Host) *foreignOCS {
	o := &foreignOCS{
		random:  w.Random,
		open:    map[diameter.SessionID]map[uint32]diameter.AVPs{},
		debited: map[mobile.IMSI]mobile.Octets{},
	}
	o.host = w.Add(name, func(h *simnet.Host) { h.Server = o })
	return o
}

func (o *foreignOCS) Serve(request diameter.Request) {
	request.Caller().Reply(o.host.Identity(), o.answer(request))
}

func (o *foreignOCS) answer(request diameter.Request) diameter.AVPs {
	id, avps := request.SessionID(), request.AVPs()
	kind := diameter.RequestType(avps.Uint32Or(avp.CCRequestType, 0))
	number := avps.Uint32Or(avp.CCRequestNumber, 0)
	if kind == diameter.Initial && o.open[id] == nil {
		o.open[id] = map[uint32]diameter.AVPs{}
	}

	answers, isOpen := o.open[id]
	if !isOpen {
		return diameter.UnknownSession.Body()
	}
	if earlier := answers[number]; earlier != nil && o.detectsDuplicates {
		return earlier
	}
	answers[number] = o.rate(id, kind, avps)
	if kind == diameter.Termination {
		delete(o.open, id)
	}
	return answers[number]
}

// failures are the results that a failing OCS gives the command and each MSCC.
var failures = []struct{ command, credit diameter.Result }{
	{diameter.UnableToComply, diameter.UnableToComply},
	{diameter.RatingFailed, diameter.RatingFailed},
	{diameter.UnknownSession, diameter.UnknownSession},
	{diameter.CreditLimitReached, diameter.CreditLimitReached},
	{diameter.CreditControlNotApplicable, diameter.CreditControlNotApplicable},
	{diameter.Success, diameter.RatingFailed},
	{diameter.Success, diameter.CreditLimitReached},
	{diameter.Success, diameter.CreditControlNotApplicable},
}

// rate debits a request's usage and grants more, or fails in one of the ways that servers do.
func (o *foreignOCS) rate(id diameter.SessionID, kind diameter.RequestType, request diameter.AVPs) diameter.AVPs {
	command, credit := diameter.Success, diameter.Success
	if o.random.Float64() < o.errorChance {
		failure := failures[o.random.IntN(len(failures))]
		command, credit = failure.command, failure.credit
	}
	if command == diameter.UnknownSession {
		delete(o.open, id)
	}

	imsi, _ := tgpp.ReadSubscriber(request)
	b := new(diameter.Builder).Result(command)
	for mscc := range request.All(avp.MSCC) {
		if credit == diameter.Success || credit == diameter.CreditLimitReached {
			for unit := range mscc.All(avp.UsedServiceUnit) {
				_, used := tgpp.ReadUsed(unit)
				o.debited[imsi] += used
			}
		}
		if command == diameter.Success {
			b.Group(avp.MSCC, func() { appendGrant(b, mscc, credit, kind) })
		}
	}
	return b.AVPs()
}

func appendGrant(b *diameter.Builder, request diameter.AVPs, result diameter.Result, kind diameter.RequestType) {
	b.Copy(request, avp.RatingGroup)
	b.Result(result)
	if result == diameter.Success && kind != diameter.Termination && request.Has(avp.RequestedServiceUnit) {
		b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, 20_000) })
	}
}
