// Package serviceaddr moves a group's service addresses (store.addresses) to the host that is active, tells the
// neighbours, and runs the operator's hook.
//
// Invariant: an address is added with a lifetime that ends with the lease, so the kernel removes it from a host whose
// process is dead or frozen.
//
// A process that becomes active calls Take, then HoldUntil at each renewal of its lease, and Announce when it serves.
// One that stops being active, or starts as a standby, calls Release and then StandBy.
package serviceaddr

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os/exec"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// Addresses are the service addresses, and the operator's hook. Only HoldUntil may be called concurrently with the
// other methods.
type Addresses struct {
	addresses []config.ServiceAddress
	hook      string
	log       *slog.Logger

	replace, remove addressChange // netlink's, except in tests

	mu   sync.Mutex // guards held, and orders the changes to the interfaces
	held bool

	stopAnnouncing context.CancelFunc
	background     sync.WaitGroup // the announcements, and the hook's run for the active state
}

// New checks that the interfaces exist.
func New(settings *config.Store, log *slog.Logger) (*Addresses, error) {
	for _, a := range settings.Addresses {
		if _, err := net.InterfaceByName(a.Interface); err != nil {
			return nil, fmt.Errorf("there is no interface %q: create it, or correct store.addresses", a.Interface)
		}
	}

	return &Addresses{
		addresses:      settings.Addresses,
		hook:           settings.Hook,
		log:            log,
		replace:        netlink.AddrReplace,
		remove:         netlink.AddrDel,
		stopAnnouncing: func() {},
	}, nil
}

// Take adds the addresses, for about as long as a lease lasts.
func (s *Addresses) Take(lease time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.held = true
	if err := s.changeAll(s.replace, int(lease/time.Second)); err != nil {
		return fmt.Errorf("cannot take a service address: %w", err)
	}
	return nil
}

// HoldUntil renews the addresses, which the kernel then removes soon after the deadline.
func (s *Addresses) HoldUntil(deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()

	left := time.Until(deadline)
	if !s.held || left <= 0 {
		return
	}
	if err := s.changeAll(s.replace, int(left/time.Second)+1); err != nil {
		s.log.Error("cannot keep a service address", "error", err)
	}
}

// Release removes the addresses, whether this process took them or an earlier one.
func (s *Addresses) Release() {
	s.stopAnnouncing()
	s.mu.Lock()
	defer s.mu.Unlock()

	s.held = false
	_ = s.changeAll(s.remove, 0) // they may not be there
}

type addressChange func(netlink.Link, *netlink.Addr) error

// changeAll goes on after a failure, and returns them all.
func (s *Addresses) changeAll(change addressChange, lifetimeSeconds int) error {
	var failures []error
	for _, a := range s.addresses {
		if err := changeOne(change, a, lifetimeSeconds); err != nil {
			failures = append(failures, fmt.Errorf("%s on %s: %w", a.Address, a.Interface, err))
		}
	}
	return errors.Join(failures...)
}

func changeOne(change addressChange, a config.ServiceAddress, lifetimeSeconds int) error {
	link, err := netlink.LinkByName(a.Interface)
	if err != nil {
		return err
	}

	address := &netlink.Addr{
		IPNet:       netlink.NewIPNet(a.Address.AsSlice()),
		ValidLft:    lifetimeSeconds,
		PreferedLft: lifetimeSeconds,
		Flags:       unix.IFA_F_NOPREFIXROUTE,
	}
	if a.Address.Is6() {
		address.Flags |= unix.IFA_F_NODAD // the last holder may be slow to let go
	}
	return change(link, address)
}

// Announce tells the neighbours where the addresses now are, and runs the hook, in the background.
func (s *Addresses) Announce() {
	ctx, stop := context.WithCancel(context.Background())
	s.stopAnnouncing = stop

	s.background.Go(func() { s.runHook("active") })
	s.background.Go(func() { s.announceRepeatedly(ctx) })
}

// StandBy runs the hook, after any earlier run of it has ended.
func (s *Addresses) StandBy() {
	s.background.Wait()
	s.runHook("standby")
}

func (s *Addresses) runHook(state string) {
	const timeout, maxLogged = 10 * time.Second, 1024
	if s.hook == "" {
		return
	}

	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	command := exec.CommandContext(ctx, s.hook, state)
	command.WaitDelay = time.Second // a child of the hook may keep its output open

	output, err := command.CombinedOutput()
	if err != nil {
		output = output[:min(len(output), maxLogged)]
		s.log.Error("store.hook has failed", "state", state, "error", err, "output", string(output))
	}
}
