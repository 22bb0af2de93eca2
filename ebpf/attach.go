package ebpf

import (
	"errors"
	"fmt"
	"os"
	"strings"

	bpflink "github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Attach joins the slow path to the host, and puts the program on the interfaces. Where a link is pinned, the program
// in it is replaced at one instant and no packet is lost.
func (p *Plane) Attach() error {
	if p.inMemory {
		return nil
	}
	if err := p.openTUN(); err != nil {
		return withRemedy(err)
	}
	if err := p.subscribeToRoutes(); err != nil {
		return withRemedy(err)
	}
	if p.config.Userspace {
		return nil
	}
	if err := p.attachInBestMode(); err != nil {
		return withRemedy(err)
	}
	p.onClose(p.closeLinks)
	return nil
}

func (p *Plane) attachInBestMode() error {
	err := p.attachLinks(bpflink.XDPDriverMode)
	hasAnotherProgram := errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST)
	if err == nil || hasAnotherProgram {
		return err
	}

	// Both or neither: a driver without XDP cannot take the frames that the other one redirects.
	p.log.Warn("native XDP is not available, falling back to the slower generic mode", "reason", err)
	removeErr := p.removeLinks()
	attachErr := p.attachLinks(bpflink.XDPGenericMode)
	return errors.Join(removeErr, attachErr)
}

func (p *Plane) attachLinks(mode bpflink.XDPAttachFlags) error {
	linked, err := p.adoptLinks()
	if err != nil {
		return err
	}

	for _, device := range [...]hostInterface{p.access, p.sgi} {
		if linked[device.port] {
			continue
		}
		link, err := bpflink.AttachXDP(bpflink.XDPOptions{Program: p.Program(), Interface: device.port, Flags: mode})
		if err != nil {
			return fmt.Errorf("cannot attach XDP to %s: %w", device.name, err)
		}
		p.links = append(p.links, link)
		linked[device.port] = true

		if p.config.PinDir == "" {
			continue
		}
		if err := link.Pin(p.pinPath(linkPin(device.port))); err != nil {
			return err
		}
	}
	return nil
}

// adoptLinks takes over the pinned links on our ports, and removes those on any other. It returns the ports that then
// have a link.
func (p *Plane) adoptLinks() (map[int]bool, error) {
	linked := map[int]bool{}
	pins, _ := os.ReadDir(p.config.PinDir)
	for _, pin := range pins {
		if !strings.HasPrefix(pin.Name(), linkPinPrefix) {
			continue
		}
		link, err := bpflink.LoadPinnedLink(p.pinPath(pin.Name()), nil)
		if err != nil {
			return nil, err
		}

		port := portOf(link)
		if port == p.access.port || port == p.sgi.port {
			p.links = append(p.links, link)
			linked[port] = true
			err = link.Update(p.Program())
		} else {
			err = removeLink(link)
		}
		if err != nil {
			return nil, err
		}
	}
	return linked, nil
}

// portOf returns the index of the interface that an XDP link is on, or zero.
func portOf(link bpflink.Link) int {
	info, err := link.Info()
	if err != nil || info.XDP() == nil {
		return 0
	}
	return int(info.XDP().Ifindex)
}

// Detach takes the program off the interfaces and removes all that is pinned.
func (p *Plane) Detach() error {
	linksErr := p.removeLinks()
	pinsErr := p.removePins()
	return errors.Join(linksErr, pinsErr)
}

func (p *Plane) removeLinks() error {
	var err error
	for _, link := range p.links {
		err = errors.Join(err, removeLink(link))
	}
	p.links = nil
	return err
}

func removeLink(link bpflink.Link) error {
	return errors.Join(link.Detach(), link.Unpin(), link.Close())
}

// closeLinks leaves the pinned links attached.
func (p *Plane) closeLinks() error {
	var err error
	for _, link := range p.links {
		err = errors.Join(err, link.Close())
	}
	return err
}
