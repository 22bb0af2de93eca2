package policy

import (
	"bytes"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/gxx"
	"github.com/tollgate-pgw/tollgate/policy/internal/pcc"
)

const (
	ipCANGPRS    = 0
	ipCANEPS     = 5
	ipCANNon3GPP = 6
)

// describe starts a request's body.
func (s *Session) describe(env Env) *diameter.Builder {
	c, b := env.Connection, diameter.NewBuilder(512)
	tgpp.Subscriber(b, c)
	b.Bytes(avp.FramedIPAddress, c.Address.AsSlice()...).Bytes(avp.FramedIPv6Prefix, tgpp.Prefix(c.Prefix)...).Text(avp.CalledStationID, string(c.APN))
	switch {
	case c.Access.RAT == mobile.WLAN || c.Access.Interface.IsWiFi():
		b.Uint32(avp.IPCANType, ipCANNon3GPP)
	case c.Access.Interface == mobile.Gn:
		b.Uint32(avp.IPCANType, ipCANGPRS)
	default:
		b.Uint32(avp.IPCANType, ipCANEPS)
	}
	tgpp.RAT(b, c.Access.RAT)
	if s.AccessGateway != "" {
		gxx.AppendAddress(b, s.AccessGateway)
	} else {
		b.Address(avp.ANGWAddress, c.Access.Node)
	}
	return b.Text(avp.SGSNMCCMNC, string(c.Access.Network)).
		Text(avp.UserLocationInfo, tgpp.Location(c.Access.Location)).Text(avp.MSTimeZone, string(c.Access.TimeZone))
}

func (s *Session) open(env Env) {
	c, b := env.Connection, s.describe(env)
	pcc.Supported.Append(b.Bool(avp.NetworkRequestSupport, true))
	tgpp.Equipment(b, c.MEI)
	tgpp.SessionQoS(b, c.AMBR, c.QoS.Class)
	b.Address(avp.AccessNetworkChargingAddress, c.Gateway).Group(avp.AccessNetworkChargingIdentifierGx, func() {
		b.Uint32(avp.AccessNetworkChargingIdentifierValue, c.ChargingID)
	})
	env.Client.Send(env.Step, &s.Gx, client.Request{Type: diameter.Initial, Body: b.AVPs()})
}

// Act sends the PCRF what there is to tell, unless a request is out or an update under way.
func (s *Session) Act(env Env) {
	if s.Gx.Pending == nil && !s.Gx.Open {
		s.Events, s.Reports = 0, nil // there is nobody to tell
	}
	if s.Gx.Pending != nil || s.Update != nil || len(s.Inbox) > 0 || s.Events == 0 && len(s.Reports) == 0 {
		return
	}
	b := s.describe(env)
	s.Events.Append(b)
	if grade := gradeOf(env.Connection); s.Subscribed != nil && s.Events&(pcc.QoSChange|pcc.DefaultQoSChange) != 0 {
		tgpp.SessionQoS(b, s.Subscribed.AMBR, s.Subscribed.Class)
	} else if s.Events&(pcc.AMBRFailure|pcc.DefaultQoSFailure) != 0 {
		tgpp.SessionQoS(b, grade.AMBR, grade.Class)
	}
	for i := range s.Reports {
		s.Reports[i].Append(b)
	}
	for _, m := range s.Monitors {
		if m.Due {
			m.report(b)
		}
	}
	s.Events, s.Reports = 0, nil
	env.Client.Send(env.Step, &s.Gx, client.Request{Type: diameter.Update, Body: b.AVPs()})
}

// Answered takes what came back on the Gx session.
func (s *Session) Answered(env Env, request, answer diameter.Message) {
	settled, result := env.Client.Answered(env.Step, &s.Gx, request, answer)
	switch {
	case settled == nil:
	case settled.Type == diameter.Initial && result.IsSuccess():
		s.opened(answer.AVPs())
	case settled.Type == diameter.Initial && result == diameter.UserUnknown:
		s.fallBack(env, UnknownSubscriber)
	case settled.Type == diameter.Initial:
		s.fallBack(env, Denied)
	case result == diameter.UnknownSession:
		// The PCRF has lost the session. The rules stay until it has given new ones.
		for i := range s.Rules {
			s.Rules[i].Local = true
		}
		s.Monitors, s.Subscribed = nil, nil
		env.Client.Renew(env.Step, &s.Gx)
		s.open(env)
	default:
		m := &message{Source: pulled}
		if result.IsSuccess() {
			m.AVPs = bytes.Clone(answer.AVPs())
		}
		if pcc.ReadEvents(settled.Body)&(pcc.QoSChange|pcc.DefaultQoSChange) != 0 && s.Events&(pcc.QoSChange|pcc.DefaultQoSChange) == 0 {
			if m.Subscribed, s.Subscribed = s.Subscribed, nil; !result.IsSuccess() {
				m.Subscribed = new(gradeOf(env.Connection))
			}
		}
		s.Inbox = append(s.Inbox, m)
	}
}

func (s *Session) opened(answer diameter.AVPs) {
	s.Decided, s.OCS, s.Events, s.Reports = true, tgpp.ReadChargingFunctions(answer), s.Events&pcc.AccessGatewayChange, nil
	s.Features, _ = pcc.CommonFeatures(answer)
	s.Online, s.Offline = pcc.ReadChoice(answer, avp.Online), pcc.ReadChoice(answer, avp.Offline)
	// A push can overtake the answer, but was made after it.
	at := slices.IndexFunc(s.Inbox, func(m *message) bool { return m.Source == pushed })
	if at < 0 {
		at = len(s.Inbox)
	}
	s.Inbox = slices.Insert(s.Inbox, at, &message{Source: opening, AVPs: bytes.Clone(answer)})
}

// Close ends the Gx session, with the usage that the monitors have not reported.
func (s *Session) Close(env Env, cause diameter.TerminationCause) {
	s.releaseControls(env)
	for _, m := range s.Inbox {
		m.reply(env, diameter.UnknownSession.Body())
	}
	if s.Update != nil {
		s.Update.Message.reply(env, diameter.UnknownSession.Body())
	}
	b := s.describe(env).Uint32(avp.TerminationCause, uint32(cause))
	for _, m := range s.Monitors {
		if m.observe(env); m.Watching || m.Due {
			m.report(b)
		}
	}
	env.Client.Close(env.Step, s.Gx, client.Request{Body: b.AVPs()})
	*s = Session{}
}
