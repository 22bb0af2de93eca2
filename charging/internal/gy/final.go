package gy

import (
	"bytes"
	"net/url"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// Action is what happens when the final units are spent.
type Action uint32

// The Final-Unit-Actions.
const (
	Terminate Action = 0
	Redirect  Action = 1
	Restrict  Action = 2
)

// Final says that a grant is the last. It keeps the indication's own AVPs, so that they can be passed on.
type Final struct {
	Indication diameter.AVPs `cbor:"1,keyasint,omitzero"`
}

const (
	maxIndication = 4096
	addressIPv4   = 0
	addressURL    = 2
)

func readFinal(indication diameter.AVPs) *Final {
	switch {
	case indication == nil:
		return nil
	case len(indication) > maxIndication:
		return NewFinal("")
	}
	return &Final{bytes.Clone(indication)}
}

// NewFinal returns an indication that redirects to a page, or terminates if there is none.
func NewFinal(page string) *Final {
	b := new(diameter.Builder)
	if page == "" {
		return &Final{b.Uint32(avp.FinalUnitAction, uint32(Terminate)).AVPs()}
	}
	return &Final{b.Uint32(avp.FinalUnitAction, uint32(Redirect)).Group(avp.RedirectServer, func() {
		b.Uint32(avp.RedirectAddressType, addressURL).Text(avp.RedirectServerAddress, page)
	}).AVPs()}
}

// Action returns what to do. One that is unknown terminates.
func (f *Final) Action() Action {
	if action := Action(f.Indication.Uint32Or(avp.FinalUnitAction, 0)); action <= Restrict {
		return action
	}
	return Terminate
}

// Page returns where to redirect, or nil if the indication names no web address.
func (f *Final) Page() *url.URL {
	server := f.Indication.Find(avp.RedirectServer)
	address := server.Text(avp.RedirectServerAddress)
	if kind := server.Uint32Or(avp.RedirectAddressType, addressURL); (kind == addressIPv4 || kind == addressURL) && !strings.Contains(address, "://") {
		address = "http://" + address
	}
	// Parsing refuses control characters, so the address cannot break out of its header line.
	page, err := url.Parse(address)
	if err != nil || f.Action() != Redirect || page.Hostname() == "" || page.Scheme != "http" && page.Scheme != "https" || len(page.String()) > 1024 {
		return nil
	}
	return page
}

// Allowed returns the filters, and the names of filters, that say what stays reachable.
func (f *Final) Allowed() (filters []flow.Filter, names []string) {
	for text := range f.Indication.All(avp.RestrictionFilterRule) {
		filter, err := flow.Parse(string(text))
		if err != nil {
			break // it may have been a denial, which the filters after it would undo
		}
		filter.Directions = flow.Both
		filters = append(filters, filter)
	}
	for name := range f.Indication.All(avp.FilterID) {
		names = append(names, string(name))
	}
	return filters, names
}
