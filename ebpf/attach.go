package ebpf

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	bpflink "github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

const linkPrefix = "link_"

// Attach puts the program on the interfaces. Where a link is pinned, the
// program in it is replaced at one instant and no packet is lost.
func (p *Plane) Attach() error {
	if p.inMemory {
		return nil
	}
	if err := cmp.Or(p.openDevice(), p.openWatch()); err != nil || p.config.Userspace {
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
	for i, port := range p.ports {
		if adopted[port] {
			continue
		}
		l, err := bpflink.AttachXDP(bpflink.XDPOptions{Program: p.Program(), Interface: port, Flags: mode})
		if err != nil {
			return fmt.Errorf("cannot attach XDP to %s: %w", p.interfaces[i].Name, err)
		}
		p.links, adopted[port] = append(p.links, l), true
		if p.config.PinDir != "" {
			if err := l.Pin(p.pin(linkPrefix + strconv.Itoa(port))); err != nil {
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
		if err == nil && info.XDP() != nil && slices.Contains(p.settings.Ports[:], info.XDP().Ifindex) {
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
func (p *Plane) Detach() error {
	err := p.unlink()
	pins, _ := os.ReadDir(p.config.PinDir)
	for _, pin := range pins {
		err = errors.Join(err, os.Remove(p.pin(pin.Name())))
	}
	_ = os.Remove(p.config.PinDir) // a service may not own the directory above
	return err
}
