package ebpf

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const linkPrefix = "link_"

// Attach puts the program on the interfaces. Where a link is pinned, the
// program in it is replaced at one instant and no packet is lost.
func (p *Plane) Attach() error {
	if err := p.openReentry(); err != nil {
		return explain(err)
	}
	mode := bpflink.XDPDriverMode
	err := p.attachAll(mode)
	if err != nil && !errors.Is(err, unix.EBUSY) && !errors.Is(err, unix.EEXIST) {
		// Both or neither: a driver without XDP cannot take the frames that the other one redirects.
		p.log.Warn("native XDP is not available, falling back to the slower generic mode", "reason", err)
		mode = bpflink.XDPGenericMode
		err = errors.Join(p.unlink(), p.attachAll(mode))
	}
	if err != nil {
		return explain(err)
	}
	p.cleanUp = append(p.cleanUp, func() (err error) {
		for _, l := range p.links {
			err = errors.Join(err, l.Close())
		}
		return err
	})
	return nil
}

func (p *Plane) attachAll(mode bpflink.XDPAttachFlags) error {
	adopted, err := p.adoptLinks()
	if err != nil {
		return err
	}
	for _, device := range p.interfaces {
		if adopted[device.Index] {
			continue
		}
		l, err := bpflink.AttachXDP(bpflink.XDPOptions{Program: p.Program(), Interface: device.Index, Flags: mode})
		if err != nil {
			return fmt.Errorf("cannot attach XDP to %s: %w", device.Name, err)
		}
		p.links, adopted[device.Index] = append(p.links, l), true
		if p.config.PinDir != "" {
			if err := l.Pin(p.pin(linkPrefix + strconv.Itoa(device.Index))); err != nil {
				return err
			}
		}
	}
	return nil
}

// adoptLinks takes over the pinned links on our interfaces, and removes those on any other.
func (p *Plane) adoptLinks() (map[int]bool, error) {
	adopted := map[int]bool{}
	pins, _ := os.ReadDir(p.config.PinDir)
	for _, pin := range pins {
		if !strings.HasPrefix(pin.Name(), linkPrefix) {
			continue
		}
		l, err := bpflink.LoadPinnedLink(p.pin(pin.Name()), nil)
		if err != nil {
			return nil, err
		}
		info, err := l.Info()
		if err == nil && info.XDP() != nil && slices.Contains(p.settings.Interfaces[:], info.XDP().Ifindex) {
			p.links, adopted[int(info.XDP().Ifindex)] = append(p.links, l), true
			err = l.Update(p.Program())
		} else {
			err = remove(l)
		}
		if err != nil {
			return nil, err
		}
	}
	return adopted, nil
}

func remove(l bpflink.Link) error { return errors.Join(l.Detach(), l.Unpin(), l.Close()) }

func (p *Plane) unlink() (err error) {
	for _, l := range p.links {
		err = errors.Join(err, remove(l))
	}
	p.links = nil
	return err
}

// Detach takes the program off the interfaces and removes all that is pinned.
func (p *Plane) Detach() error { return errors.Join(p.unlink(), os.RemoveAll(p.config.PinDir)) }

// openReentry makes the tap device through which Go gives packets back to the
// program. One write debits and sends a packet, so a crash cannot come between the two.
func (p *Plane) openReentry() error {
	tap := &netlink.Tuntap{
		LinkAttrs: netlink.LinkAttrs{Name: "tollgate%d"}, Mode: netlink.TUNTAP_MODE_TAP,
		Flags: netlink.TUNTAP_NO_PI, NonPersist: true, Queues: 1,
	}
	if err := netlink.LinkAdd(tap); err != nil {
		return fmt.Errorf("cannot make a tap device, which needs /dev/net/tun: %w", err)
	}
	p.reentry = tap.Fds[0]
	p.cleanUp = append(p.cleanUp, p.reentry.Close)
	atomic.StoreUint32(&p.settings.Reentry, uint32(tap.Index))
	// Generic mode can send to any interface, whatever its driver.
	l, err := bpflink.AttachXDP(bpflink.XDPOptions{Program: p.Program(), Interface: tap.Index, Flags: bpflink.XDPGenericMode})
	if err != nil {
		return err
	}
	p.cleanUp = append(p.cleanUp, l.Close)
	return netlink.LinkSetUp(tap)
}
