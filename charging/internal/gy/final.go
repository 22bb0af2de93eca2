package gy

import (
	"bytes"
	"net/url"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
)

// Action is a Final-Unit-Action: what happens when the final units are spent (RFC 8506, 8.35).
type Action uint32

// The Final-Unit-Actions.
const (
	Terminate      Action = 0
	Redirect       Action = 1
	RestrictAccess Action = 2
)

// The Redirect-Address-Types that can name a web page (RFC 8506, 8.38).
const (
	addressTypeIPv4 = 0
	addressTypeURL  = 2
)

// These bound what a server can have us store, and send to a UE.
const (
	maxIndicationLength = 4096
	maxURLLength        = 1024
)

// FinalUnitIndication says that a grant is the last (RFC 8506, 8.34). It keeps the AVP's members as they came, so
// that they can be passed on.
type FinalUnitIndication struct {
	AVPs diameter.AVPs `cbor:"1,keyasint,omitzero"`
}

// NewFinalUnitIndication returns an indication that redirects to a page, or terminates if the page is empty.
func NewFinalUnitIndication(page string) *FinalUnitIndication {
	b := new(diameter.Builder)
	if page == "" {
		b.Uint32(avp.FinalUnitAction, uint32(Terminate))
		return &FinalUnitIndication{AVPs: b.AVPs()}
	}

	b.Uint32(avp.FinalUnitAction, uint32(Redirect))
	b.Group(avp.RedirectServer, func() {
		b.Uint32(avp.RedirectAddressType, addressTypeURL)
		b.Text(avp.RedirectServerAddress, page)
	})
	return &FinalUnitIndication{AVPs: b.AVPs()}
}

// readFinalUnitIndication copies an indication's members. One that is too long to keep terminates.
func readFinalUnitIndication(members diameter.AVPs) *FinalUnitIndication {
	if members == nil {
		return nil
	}
	if len(members) > maxIndicationLength {
		return NewFinalUnitIndication("")
	}
	return &FinalUnitIndication{AVPs: bytes.Clone(members)}
}

// Action returns what to do. An unknown action terminates.
func (f *FinalUnitIndication) Action() Action {
	action := Action(f.AVPs.Uint32Or(avp.FinalUnitAction, uint32(Terminate)))
	if action > RestrictAccess {
		return Terminate
	}
	return action
}

// AllowsSomeTraffic reports whether some destinations stay reachable. It is false of a nil indication.
func (f *FinalUnitIndication) AllowsSomeTraffic() bool { return f != nil && f.Action() != Terminate }

// RedirectURL returns where to redirect, or nil if the indication names no web page.
func (f *FinalUnitIndication) RedirectURL() *url.URL {
	if f.Action() != Redirect {
		return nil
	}

	redirectServer := f.AVPs.Find(avp.RedirectServer)
	address := redirectServer.Text(avp.RedirectServerAddress)
	addressType := redirectServer.Uint32Or(avp.RedirectAddressType, addressTypeURL)
	mayOmitScheme := addressType == addressTypeIPv4 || addressType == addressTypeURL
	if mayOmitScheme && !strings.Contains(address, "://") {
		address = "http://" + address
	}

	// Parsing refuses control characters, so the address cannot break out of its header line.
	page, err := url.Parse(address)
	if err != nil {
		return nil
	}
	isHTTP := page.Scheme == "http" || page.Scheme == "https"
	if !isHTTP || page.Hostname() == "" || len(page.String()) > maxURLLength {
		return nil
	}
	return page
}

// Filters returns the Restriction-Filter-Rules and the Filter-Ids, which say what stays reachable.
func (f *FinalUnitIndication) Filters() (filters []flow.Filter, ids []string) {
	for rule := range f.AVPs.All(avp.RestrictionFilterRule) {
		filter, err := flow.Parse(string(rule))
		if err != nil {
			break // it may have been a denial, which the filters after it would undo
		}
		filter.Directions = flow.Both
		filters = append(filters, filter)
	}
	for id := range f.AVPs.All(avp.FilterID) {
		ids = append(ids, string(id))
	}
	return filters, ids
}
