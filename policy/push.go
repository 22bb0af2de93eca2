package policy

import (
	"bytes"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

// maxInbox bounds the pushes that wait for an update before them.
const maxInbox = 8

type source uint8

const (
	opening   source = iota // the first answer, or what stands in for it
	pulled                  // a later answer
	pushed                  // a Re-Auth-Request
	scheduled               // a rule's own times
)

// message is something that may change the rules.
type message struct {
	Source     source        `cbor:"1,keyasint,omitzero"`
	AVPs       diameter.AVPs `cbor:"2,keyasint,omitzero"`
	Local      []string      `cbor:"3,keyasint,omitzero"` // predefined rules that stand in for the PCRF's
	Subscribed *SessionQoS   `cbor:"4,keyasint,omitzero"`
	EndToEnd   uint32        `cbor:"5,keyasint,omitzero"`
	Answered   bool          `cbor:"6,keyasint,omitzero"`

	caller *diameter.Caller // lost in a restart, until the push is repeated
}

func (m *message) reply(env Env, body diameter.AVPs) {
	if m.caller != nil {
		client.Reply(env.Step, env.Client.Network, *m.caller, body)
	}
	m.caller = nil
}

// push is the last push that was answered, kept in case the answer was lost.
type push struct {
	EndToEnd uint32        `cbor:"1,keyasint,omitzero"`
	Answer   diameter.AVPs `cbor:"2,keyasint,omitzero"`
}

// note adds what has since become of a rule: the PCRF may get a repeated answer after the request that told it.
func (p *push) note(report pcc.Report) {
	if p.Answer == nil || len(p.Answer) > 1<<14 {
		return
	}
	b := new(diameter.Builder).Raw(p.Answer)
	report.Append(b)
	p.Answer = b.AVPs()
}

func (s *Session) procedure(env Env) config.Procedure { return env.Config.Procedure(s.Gx.Server) }

// Serve takes a Re-Auth-Request or an Abort-Session-Request, and answers it now or when its outcome is known.
func (s *Session) Serve(env Env, request diameter.Request) {
	header, caller := request.Header(), request.Caller()
	m := &message{Source: pushed, EndToEnd: header.EndToEnd, caller: &caller}
	repeats := func(other *message) bool {
		return header.Flags&diameter.IsRetransmitted != 0 && other.Source == pushed && other.EndToEnd == header.EndToEnd
	}
	waiting := s.Inbox
	if s.Update != nil {
		waiting = append(slices.Clip(waiting), s.Update.Message)
	}
	busy := len(waiting) > 0 || s.Gx.Pending != nil || s.Events != 0 || len(s.Reports) > 0
	switch result, earlier := env.Client.Authorize(&s.Gx, request), slices.IndexFunc(waiting, repeats); {
	case !result.IsSuccess():
		m.reply(env, result.Body())
	case header.Command == diameter.AbortSession || request.AVPs().Has(avp.SessionReleaseCause):
		s.Verdict = Released
		m.reply(env, diameter.Success.Body())
	case s.LastPush.Answer != nil && repeats(&message{Source: pushed, EndToEnd: s.LastPush.EndToEnd}):
		m.reply(env, s.LastPush.Answer)
	case earlier >= 0:
		waiting[earlier].caller = &caller
	case len(s.Inbox) >= maxInbox, busy && s.procedure(env) != config.Standard:
		// The push was made without knowledge of something that the PCRF is about to hear (TS 29.213, 8).
		m.reply(env, pcc.Experimental(new(diameter.Builder), diameter.PendingTransaction).AVPs())
	default:
		m.AVPs = bytes.Clone(request.AVPs())
		s.Inbox = append(s.Inbox, m)
	}
}

// answerPush answers the update's push with the failures so far.
func (s *Session) answerPush(env Env, reports []pcc.Report, events pcc.Events) {
	m, b := s.Update.Message, new(diameter.Builder)
	switch {
	case len(reports) > 0:
		pcc.Experimental(b, pcc.RuleEvent)
	case events != 0:
		b.Result(diameter.UnableToComply)
	default:
		b.Result(diameter.Success)
	}
	for i := range reports {
		reports[i].Append(b)
	}
	if events.Append(b); events != 0 {
		tgpp.SessionQoS(b, env.Connection.AMBR, env.Connection.QoS.Class)
	}
	m.Answered, s.LastPush = true, push{m.EndToEnd, b.AVPs()}
	m.reply(env, s.LastPush.Answer)
}

// Acknowledge is called when an update has to wait for the access network. A
// PCRF that follows the standard gets its answer now, and later failures in a request.
func (s *Session) Acknowledge(env Env) {
	if u := s.Update; u.Message.Source == pushed && !u.Atomic && u.Message.caller != nil {
		s.answerPush(env, s.failures(env, s.target()), 0)
	}
}
