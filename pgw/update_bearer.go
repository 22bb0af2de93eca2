package pgw

// Update Bearer: PDN GW initiated bearer modification, with or without a change of QoS (TS 23.401, 5.4.2.1 and 5.4.3;
// TS 29.274, 7.2.15 and 7.2.16).
//
//	S-GW                                           PGW                       PCRF
//	 |                                              |<- changed rules or QoS -|
//	 |<- Update Bearer Request: TFT, QoS, APN-AMBR -|
//	 |-- Update Bearer Response ------------------->|
//
// If the request is refused or goes unanswered, the changes that needed it fail. An unanswered one may have taken
// effect all the same, so the bearer is then restated in full.

import (
	"slices"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/pgw/internal/tft"
	"github.com/tollgate-pgw/tollgate/policy"
)

// updateBackoff is how long a bearer whose update has failed is left alone, unless its rules change.
const updateBackoff = 30 * time.Second

// updateBearer asks for a bearer to become next, unless it is that already or must be left alone for now.
func (s sessionStep) updateBearer(b *bearer, next bearer) {
	unchanged := b.QoS == next.QoS && b.AMBR == next.AMBR && slices.Equal(b.Filters, next.Filters)
	changesReporting := b.Reporting.Action != next.Reporting.Action
	if unchanged && !changesReporting && !b.Unsure {
		return
	}
	if b.RetryAt > s.step.Now {
		s.wakeBy(b.RetryAt)
		return
	}

	operation := tft.Change(b.Filters, next.Filters)
	if b.Unsure {
		operation = tft.Create(next.Filters)
	}
	ambr := s.defaultBearer().AMBR
	if b.isDefault() {
		ambr = next.AMBR
	}

	header := s.newRequestHeader(gtp.UpdateBearerRequest, b)
	request := gtp.Begin(header)
	request.Group(gtp.BearerContext, func() {
		request.Octets(gtp.EBI, byte(b.EBI))
		request.Octets(gtp.BearerTFT, operation...)
		if b.Unsure || b.QoS != next.QoS || s.hasOneTunnel() { // on Gn the rates are part of the QoS
			request.QoS(next.QoS)
		}
	})
	request.AMBR(ambr)
	if changesReporting || (b.Unsure && b.Reporting.Supported) {
		request.Reporting(next.Reporting.Action)
	}
	s.sendRequest(header, request.Bytes(), new(next))
}

// updateBearerResponse takes the response, or nil if none came.
func (s sessionStep) updateBearerResponse(next *bearer, response *gtp.Message) {
	b := s.bearerByEBI(next.EBI)
	if b == nil || b.State != inUse || b.TEID != next.TEID { // it has gone meanwhile
		return
	}
	if !isAccepted(response) {
		b.Reporting.refused(next.Reporting.Action)
		s.updateBearerFailed(b, response == nil)
		return
	}

	b.QoS = next.QoS
	b.AMBR = next.AMBR
	b.Filters = next.Filters
	b.Reporting.settle(next.Reporting.Action)
	b.Unsure = false
	b.RetryAt = 0
}

func (s sessionStep) updateBearerFailed(b *bearer, unanswered bool) {
	var changeFailed bool
	if b.isDefault() {
		changeFailed = s.Policy.FailSessionQoS(s.policyEnv())
		b.Unsure = unanswered
	} else {
		_, target := s.Policy.Target(s.policyEnv())
		changeFailed = s.failChangesOn(b.QoS.Class, target.Class, policy.BearerRefused)
		b.Unsure = b.Unsure || unanswered
	}

	switch {
	case changeFailed && b.Unsure: // the report to the PCRF is not kept waiting for a second try
		b.RetryAt = s.step.Now.Add(s.m.settings().GTP.Timeout)
	case changeFailed:
	case unanswered || b.isDefault():
		b.RetryAt = s.step.Now.Add(updateBackoff)
	default: // it cannot be made to match its rules, and the removal of a rule never fails
		s.abandonBearer(b, policy.BearerRefused)
	}
}
