package serviceaddr

import (
	"encoding/hex"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

var (
	mac  = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	ipv4 = netip.MustParseAddr("192.0.2.1")
	ipv6 = netip.MustParseAddr("2001:db8::1")
)

func TestAnnouncementsAreThoseOfTheRFCs(t *testing.T) {
	const address6 = "20010db8000000000000000000000001"
	for want, a := range map[string]announcement{
		"ff:ff:ff:ff:ff:ff ARP " + "0001080006040001" + // Ethernet, IPv4, a request
			"020000000001" + "c0000201" + "000000000000" + "c0000201": gratuitousARP(mac, ipv4),

		"33:33:00:00:00:01 IPv6 " + "6000000000203aff" + address6 + "ff020000000000000000000000000001" +
			"8800792a" + "a0000000" + address6 + // router and override, but not solicited
			"0201" + "020000000001": neighbourAdvertisement(mac, ipv6),
	} {
		payload, err := a.payload()
		if got := fmt.Sprint(a.destination, " ", a.etherType, " ", hex.EncodeToString(payload)); got != want {
			t.Errorf("got  %s (%v)\nwant %s", got, err, want)
		}
	}
}

func TestAnAddressHasALifetimeAndNoRouteAndSkipsDAD(t *testing.T) {
	s := Addresses{addresses: []config.ServiceAddress{
		{Interface: "lo", Address: ipv4},
		{Interface: "no-such-link", Address: ipv4},
		{Interface: "lo", Address: ipv6},
	}}
	var got []string
	record := func(_ netlink.Link, a *netlink.Addr) error {
		got = append(got, fmt.Sprint(a.IPNet, a.ValidLft, a.Flags))
		return nil
	}

	err := s.changeAll(record, 3)
	if err == nil || !strings.HasPrefix(err.Error(), "192.0.2.1 on no-such-link: ") {
		t.Errorf("the missing interface: %v", err)
	}
	want := []string{
		fmt.Sprint("192.0.2.1/32 3 ", unix.IFA_F_NOPREFIXROUTE),
		fmt.Sprint("2001:db8::1/128 3 ", unix.IFA_F_NOPREFIXROUTE|unix.IFA_F_NODAD),
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnAddressIsRenewedOnlyWhileItIsHeldAndInLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := New(&config.Store{Addresses: []config.ServiceAddress{{Interface: "lo", Address: ipv4}}}, nil)
		if err != nil {
			t.Fatal(err)
		}
		var changes []string
		record := func(what string) addressChange {
			return func(_ netlink.Link, a *netlink.Addr) error {
				changes = append(changes, fmt.Sprint(what, " ", a.ValidLft))
				return nil
			}
		}
		s.replace = record("replace")
		s.remove = record("remove")
		deadline := time.Now().Add(4500 * time.Millisecond)

		s.HoldUntil(deadline) // not yet taken
		if err := s.Take(3 * time.Second); err != nil {
			t.Fatal(err)
		}
		s.HoldUntil(deadline)
		s.HoldUntil(time.Now()) // the lease is over
		s.Release()
		s.HoldUntil(deadline) // a late renewal

		if want := []string{"replace 3", "replace 5", "remove 0"}; !slices.Equal(changes, want) {
			t.Errorf("got %q, want %q", changes, want)
		}
	})
}

func TestAMissingInterfaceIsRefusedAtTheStart(t *testing.T) {
	_, err := New(&config.Store{Addresses: []config.ServiceAddress{{Interface: "no-such-link"}}}, nil)
	if err == nil || !strings.Contains(err.Error(), "correct store.addresses") {
		t.Error(err)
	}
}

func TestTheHookRunsInOrderAndItsFailuresAreLogged(t *testing.T) {
	hook := filepath.Join(t.TempDir(), "hook")
	if err := os.WriteFile(hook, []byte("#!/bin/sh\nprintf was-$1\nexit 1\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	s, err := New(&config.Store{Hook: hook}, slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		t.Fatal(err)
	}

	s.Announce()
	s.Release()
	s.StandBy()

	_, afterActive, _ := strings.Cut(log.String(), "output=was-active")
	if !strings.Contains(afterActive, "output=was-standby") {
		t.Errorf("the log is:\n%s", log.String())
	}
}
