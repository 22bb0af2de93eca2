package ocs_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/charging/internal/gy"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// numbered gives the session's next request a number.
func (s *session) numbered(number uint32) *session {
	s.number = number
	return s
}

func (f *fixture) reserved() (octets []mobile.Octets) {
	balances, err := f.ocs.Balances(alice)
	equal(f.t, "error", err, nil)
	for _, balance := range balances {
		octets = append(octets, balance.Reserved)
	}
	return octets
}

func TestALateUpdateIsDebitedAndLeavesALaterReservationAlone(t *testing.T) {
	f := newFixture(t, "grant: 10kB")
	s := f.session("a", alice)
	s.send(diameter.Initial, asks(1, 0), asks(2, 0), asks(3, 0))
	s.numbered(3).send(diameter.Update, asks(1, 300), final(3, 0))

	s.numbered(1).expect("2001 [0 for 5s] [10000 for 1h0m0s] [0 for 5s]",
		diameter.Update, asks(1, 100), asks(2, 20), asks(3, 0))
	s.numbered(2).expect("2001 [0 for 1m0s]", diameter.Update, final(1, 200))
	equal(t, "reserved", f.reserved(), []mobile.Octets{10_000, 10_000, 0})
	equal(t, "used", []mobile.Octets{f.ocs.Used(alice, 1), f.ocs.Used(alice, 2)}, []mobile.Octets{600, 20})
}

func TestACopyOfAnEarlierRequestGetsItsGrantAgainWhileThatStands(t *testing.T) {
	f := newFixture(t, "default_balance: 5kB")
	s := f.session("a", alice)
	s.send(diameter.Initial)
	answer := s.send(diameter.Update, asks(1, 1000))
	first := s.last

	s.send(diameter.Update, asks(2, 0))
	equal(t, "after an update of another group", f.exchange(first), answer)
	s.send(diameter.Update, asks(1, 500))
	equal(t, "after one of its own group", f.exchange(first), "2001 [0 for 5s]")
	equal(t, "reserved", f.reserved(), []mobile.Octets{3500, 5000})
}

func TestEachRequestIsDebitedOnceInAnyOrderAndAcrossRestarts(t *testing.T) {
	const termination = 12
	rapid.Check(t, func(rt *rapid.T) {
		f := newFixture(t, "")
		s := f.session("a", alice)
		s.send(diameter.Initial, asks(1, 0))

		var want mobile.Octets
		numbers := rapid.SliceOf(rapid.Uint32Range(1, termination)).Draw(rt, "numbers")
		for _, number := range append(numbers, termination) {
			kind := diameter.Update
			if number == termination {
				kind = diameter.Termination
			}
			s.numbered(number).send(kind, asks(1, 1<<number))
			want |= 1 << number
			if got := f.ocs.Used(alice, 1); got != want || f.answer.Result() != diameter.Success {
				rt.Fatalf("number %d: result %d, debited %b, want %b", number, f.answer.Result(), got, want)
			}
			if rapid.Bool().Draw(rt, "restart") {
				f.host.Restart()
			}
		}
		if !slices.Equal(f.reserved(), []mobile.Octets{0}) {
			rt.Fatalf("%v is still reserved", f.reserved())
		}
	})
}

func TestARequestBeyondTheWindowIsRefusedAndNotDebited(t *testing.T) {
	f := newFixture(t, "")
	s := f.session("a", alice)
	s.send(diameter.Initial)
	s.numbered(66).send(diameter.Termination)
	s.numbered(1).expect("5004", diameter.Update, asks(1, 1000))
	s.numbered(2).expect("2001", diameter.Update, asks(1, 20))
	equal(t, "used", f.ocs.Used(alice, 1), 20)
}

func TestUsageThatHasNoRoomRefusesItsWholeRequest(t *testing.T) {
	f := newFixture(t, "")
	s := f.session("a", alice)
	s.send(diameter.Initial)
	for first := mobile.RatingGroup(1); first < 256; first += 64 {
		s.send(diameter.Update, askForGroups(first, 64)...)
	}

	s.expect("5012", diameter.Termination, final(1, 100), final(257, 20))
	equal(t, "used", f.ocs.Used(alice, 1), 0)
	s.expect("2001", diameter.Termination, final(1, 100), final(257, 0))
	equal(t, "used", f.ocs.Used(alice, 1), 100)
}

// sendOutside sends a request that asks for units and reports some outside any MSCC, and returns what is granted there.
func (s *session) sendOutside(kind diameter.RequestType, used mobile.Octets, reports ...gy.Report) mobile.Octets {
	b := new(diameter.Builder)
	b.Group(avp.RequestedServiceUnit, func() {})
	b.Group(avp.UsedServiceUnit, func() { b.Octets(avp.CCTotalOctets, used) })
	s.outside = b.AVPs()
	s.send(kind, reports...)

	granted, _ := s.answer.AVPs().Find(avp.GrantedServiceUnit).Octets(avp.CCTotalOctets)
	return granted
}

func TestAClientOfASingleServiceIsServedAtTheCommandLevel(t *testing.T) {
	f := newFixture(t, "grant: 10kB, default_balance: 15kB")
	s := f.session("a", alice)
	equal(t, "first grant", s.sendOutside(diameter.Initial, 0), 10_000)
	equal(t, "last grant", s.sendOutside(diameter.Update, 10_000), 5000)
	equal(t, "final", f.answer.AVPs().Has(avp.FinalUnitIndication), true)
	equal(t, "an MSCC", f.answer.AVPs().Has(avp.MSCC), false)
	s.sendOutside(diameter.Termination, 5000)
	equal(t, "used", f.ocs.Used(alice, 1), 15_000)

	f.session("b", alice).sendOutside(diameter.Initial, 0)
	equal(t, "result without credit", f.answer.Result(), diameter.CreditLimitReached)
	equal(t, "open sessions", f.ocs.Sessions(), 0)
}

func TestUsageBesideMSCCsIsDebitedToo(t *testing.T) {
	f := newFixture(t, "grant: 10kB")
	s := f.session("a", alice)
	equal(t, "granted outside", s.sendOutside(diameter.Initial, 0, asks(2, 0)), 0)
	s.sendOutside(diameter.Update, 100, asks(2, 5))
	s.sendOutside(diameter.Update, 20, asks(1, 3))
	equal(t, "used", []mobile.Octets{f.ocs.Used(alice, 1), f.ocs.Used(alice, 2)}, []mobile.Octets{123, 5})
}
