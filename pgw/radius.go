package pgw

import (
	"errors"
	"log/slog"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/shard"
	"github.com/tollgate-pgw/tollgate/pgw/internal/aaa"
)

// maxLogins bounds the requests of one shard that wait for a RADIUS server.
const maxLogins = 64

// account is what RADIUS accounting has been told of a session.
type account struct {
	Login     aaa.Grant     `cbor:"1,keyasint,omitzero"`
	Counted   mobile.Volume `cbor:"2,keyasint,omitzero"`
	Forgotten mobile.Volume `cbor:"3,keyasint,omitzero"` // the part of that which the kernel has lost, with the host
	Reported  mobile.Time   `cbor:"4,keyasint,omitzero"` // zero until the start has been
}

// authenticate asks the APN's RADIUS server about a request, off the shards, and then has it go on.
// Nothing is stored meanwhile: after a crash, the request is repeated and asked about again.
func (g *core) authenticate(r request, create *gtp.CreateSession, settings *config.RADIUS) {
	index, goesOn := shard.Of(subscriberOf(&create.Connection)), false
	r.IEs = nil // they are the socket's
	g.machines.Do(index, func(m *machine, step *shard.Step) {
		switch others := m.sessionsOf(step, subscriberOf(&create.Connection)); {
		case m.logins[r.id]:
		case m.replies.find(r.id) != nil || openingOf(r, others) != nil || handedOver(create, others) != nil:
			m.create(step, r, create, aaa.Grant{})
		case len(m.logins) >= maxLogins:
			m.refuse(step, r, create.Control.TEID, &gtp.Rejection{Cause: gtp.NoResources})
		default:
			m.logins[r.id], goesOn = true, true
		}
	})
	if !goesOn {
		return
	}

	g.logins.Go(func() {
		granted, err := aaa.Authenticate(settings, g.Config().Node.Host, &create.Connection, create.Options.Login)
		if errors.Is(err, aaa.ErrRejected) {
			r.fault = &gtp.Rejection{Cause: gtp.AuthenticationFailed}
		} else if err != nil {
			r.fault = &gtp.Rejection{Cause: gtp.NoResources}
			g.complain("no RADIUS server answers", slog.String("apn", string(create.Connection.APN)), slog.String("error", err.Error()))
		}
		g.machines.Do(index, func(m *machine, step *shard.Step) {
			delete(m.logins, r.id)
			m.create(step, r, create, granted)
		})
	})
}

// keepAccount tells the RADIUS server of the session's start, and of its usage from time to time.
func (t turn) keepAccount() {
	a, settings := t.Account, t.m.Config().Gateway.APN(t.Connection.APN).RADIUS
	if a == nil || !settings.Accounts() {
		return
	}
	interim := settings.Interim
	switch {
	case a.Reported == 0:
		t.report(aaa.Start, 0)
	case a.Reported.Add(interim).Due(t.step.Now):
		t.report(aaa.Interim, 0)
	default:
		t.countAccount()
	}
	t.wakeAt(a.Reported.Add(interim))
}

func (t turn) countAccount() {
	if a := t.Account; a != nil {
		a.Counted = a.Forgotten.Plus(t.kernelVolume())
	}
}

func (s *session) kernelVolume() (volume mobile.Volume) {
	for bucket := range meter.Bucket(meter.Buckets) {
		volume = volume.Plus(s.kernel.Read(bucket).Volume)
	}
	return volume
}

func (t turn) report(status aaa.Status, cause diameter.TerminationCause) {
	a := t.Account
	t.countAccount()
	a.Reported = t.step.Now
	t.m.accounts.Add(t.step, &aaa.Report{Status: status, Connection: t.Connection, Login: a.Login, Volume: a.Counted, At: t.step.Now, Cause: cause})
}
