// Package service moves a group's addresses to the host that is active.
package service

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

// Addresses are the service addresses, and the operator's hook.
type Addresses struct {
	listed []config.ServiceAddress
	hook   string
	log    *slog.Logger

	mu      sync.Mutex
	held    bool
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// New checks that the interfaces exist.
func New(settings *config.Store, log *slog.Logger) (*Addresses, error) {
	for _, a := range settings.Addresses {
		if _, err := net.InterfaceByName(a.Interface); err != nil {
			return nil, fmt.Errorf("there is no interface %q: create it, or correct store.addresses", a.Interface)
		}
	}
	return &Addresses{listed: settings.Addresses, hook: settings.Hook, log: log, stop: func() {}}, nil
}

func (s *Addresses) each(change func(netlink.Link, *netlink.Addr) error, life int) (err error) {
	for _, a := range s.listed {
		address := &netlink.Addr{IPNet: netlink.NewIPNet(a.Address.AsSlice()), ValidLft: life, PreferedLft: life, Flags: unix.IFA_F_NOPREFIXROUTE}
		if a.Address.Is6() {
			address.Flags |= unix.IFA_F_NODAD // the last holder may be slow to let go
		}
		link, failure := netlink.LinkByName(a.Interface)
		if failure == nil {
			failure = change(link, address)
		}
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("%s on %s: %w", a.Address, a.Interface, failure))
		}
	}
	return err
}

// Take adds the addresses, for about as long as a lease lasts.
func (s *Addresses) Take(lease time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held = true
	if err := s.each(netlink.AddrReplace, int(lease/time.Second)); err != nil {
		return fmt.Errorf("cannot take a service address: %w", err)
	}
	return nil
}

// HoldUntil renews the addresses. The kernel removes them soon after the deadline, even if this process is dead or frozen.
func (s *Addresses) HoldUntil(deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if left := time.Until(deadline); s.held && left > 0 {
		if err := s.each(netlink.AddrReplace, int(left/time.Second)+1); err != nil {
			s.log.Error("cannot keep a service address", "error", err)
		}
	}
}

// announcements are the pauses between them. They outlast the addresses of a host that has died.
var announcements = []time.Duration{0, 100, 400, 500, 1000, 1000, 2000}

// Announce tells the neighbours where the addresses now are, and runs the hook, in the background.
func (s *Addresses) Announce() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.workers.Go(func() { s.runHook("active") })
	s.workers.Go(func() {
		for _, pause := range announcements {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause * time.Millisecond):
			}
			for _, a := range s.listed {
				if err := announce(a); err != nil {
					s.log.Warn("cannot announce a service address", "address", a.Address, "error", err)
				}
			}
		}
	})
}

// Release removes the addresses, whether this process took them or an earlier one.
func (s *Addresses) Release() {
	s.stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held = false
	_ = s.each(netlink.AddrDel, 0) // they may not be there
}

// StandBy runs the hook, after any earlier run of it has ended.
func (s *Addresses) StandBy() {
	s.workers.Wait()
	s.runHook("standby")
}

const hookPatience = 10 * time.Second

func (s *Addresses) runHook(state string) {
	if s.hook == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), hookPatience)
	defer cancel()
	command := exec.CommandContext(ctx, s.hook, state)
	command.WaitDelay = time.Second
	if output, err := command.CombinedOutput(); err != nil {
		s.log.Error("store.hook has failed", "state", state, "error", err, "output", string(output[:min(len(output), 1024)]))
	}
}
