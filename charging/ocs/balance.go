package ocs

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/client"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Role is the letter under which the OCS sends requests of its own.
const Role = 'o'

// maxReferences is how many of a subscriber's top-ups are remembered, so that one that is repeated is made once.
const maxReferences = 16

// The reasons for which a top-up is refused.
var (
	ErrUnknown  = errors.New("the subscriber has no account, and ocs.known_only is set")
	ErrNoRoom   = errors.New("the subscriber has too many rating groups, or too much credit")
	ErrUnstored = errors.New("the store has failed, so the top-up may not have been made: repeat it with the same reference")
)

// terms is the configuration, with its accounts indexed.
type terms struct {
	*config.OCS
	credit map[string]map[mobile.RatingGroup]mobile.Octets
}

// SetConfig takes the accounts and the other settings.
func (s *Server) SetConfig(settings *config.OCS) {
	t := &terms{settings, map[string]map[mobile.RatingGroup]mobile.Octets{}}
	for _, a := range settings.Accounts {
		if t.credit[string(a.IMSI)] == nil {
			t.credit[string(a.IMSI)] = map[mobile.RatingGroup]mobile.Octets{}
		}
		t.credit[string(a.IMSI)][a.RatingGroup] = a.Balance
	}
	s.terms.Store(t)
}

func (t *terms) knows(key string) bool { return !t.KnownOnly || t.credit[key] != nil }

func (s *Server) balance(v server.Transaction[subscriber], a *account) api.Balance {
	t := s.terms.Load()
	credit, listed := t.credit[v.Key][a.Group]
	if !listed {
		credit = t.DefaultBalance
	}
	b := api.Balance{RatingGroup: a.Group, Credit: credit + a.Added, Used: a.Used, Left: (credit + a.Added).Less(a.Used)}
	for _, x := range v.Record.Sessions {
		for _, r := range x.Reservations {
			if r.Key.Group == a.Group && r.Lapses > v.Step.Now {
				b.Reserved += r.Octets
			}
		}
	}
	return b
}

// Balances returns a subscriber's accounts: those that are configured or used, or else the default rule's.
func (s *Server) Balances(imsi mobile.IMSI) (balances []api.Balance, err error) {
	t := s.terms.Load()
	if !t.knows(string(imsi)) {
		return nil, ErrUnknown
	}
	s.With(string(imsi), func(v server.Transaction[subscriber]) {
		all := subscriber{Accounts: slices.Clone(v.Record.Accounts)}
		for group := range t.credit[v.Key] {
			all.account(group)
		}
		if len(all.Accounts) == 0 {
			all.account(1)
		}
		for _, a := range all.Accounts {
			balances = append(balances, s.balance(v, a))
		}
	})
	slices.SortFunc(balances, func(a, b api.Balance) int { return cmp.Compare(a.RatingGroup, b.RatingGroup) })
	return balances, nil
}

// TopUp adds credit durably, and asks the subscriber's sessions to come for it.
func (s *Server) TopUp(imsi mobile.IMSI, topUp api.TopUp) (balance api.Balance, err error) {
	if !s.terms.Load().knows(string(imsi)) {
		return balance, ErrUnknown
	}
	var stored atomic.Bool
	s.With(string(imsi), func(v server.Transaction[subscriber]) {
		r, a := v.Record, v.Record.account(topUp.RatingGroup)
		v.Step.Then(func() { stored.Store(true) })
		switch {
		case a == nil || a.Added+topUp.Octets > mobile.Unlimited/2:
			err = ErrNoRoom
			return
		case !slices.Contains(r.References, topUp.Reference):
			if a.Added += topUp.Octets; topUp.Reference != "" {
				r.References = append(r.References[max(0, len(r.References)+1-maxReferences):], topUp.Reference)
			}
			s.reauthorise(v, a.Group)
		}
		balance = s.balance(v, a)
	})
	if s.journal.Flush(); !stored.Load() {
		return balance, ErrUnstored
	}
	return balance, err
}

// reauthorise asks once. A client that misses it comes back when its validity time is over.
func (s *Server) reauthorise(v server.Transaction[subscriber], group mobile.RatingGroup) {
	sender := server.Sender{Network: s.network, Role: Role, Application: diameter.Gy}
	for _, x := range v.Record.Sessions {
		if !x.Served.Ended {
			sender.Send(v.Step, &x.Served, &server.Push{Command: diameter.ReAuth, Body: new(diameter.Builder).Uint32(avp.RatingGroup, uint32(group)).AVPs()})
		}
	}
}

// Client returns the diameter.Client for Role, which has no sessions of its own and awaits no answer.
func (s *Server) Client() diameter.Client { return indifferent{s.network} }

type indifferent struct{ network client.Network }

func (indifferent) Answered(_, _ diameter.Message) {}

func (i indifferent) Serve(request diameter.Request) {
	request.Caller().Reply(i.network.Identity(), diameter.UnknownSession.Body())
}
