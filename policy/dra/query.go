package dra

// This file answers the operator's questions about bindings.

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
)

// ErrBadQuery is returned for a search that can name no binding.
var ErrBadQuery = errors.New("give an IMSI, an MSISDN or a UE address")

var errUnreachable = errors.New("the shared bindings cannot be reached")

// Bindings returns the bound sessions of the subscriber that a search finds. With no search it returns those of up
// to limit subscribers, from the one after a key.
func (a *Agent) Bindings(ctx context.Context, search, after string, limit int) (api.Page[api.Binding], error) {
	if search != "" {
		key, err := a.search(strings.TrimPrefix(search, "+"))
		if err != nil {
			return api.Page[api.Binding]{}, err
		}
		return a.pageOf([]string{key}, "")
	}

	keys, scanErr := a.table.keysAfter(ctx, after, limit+1)
	next := ""
	if len(keys) > limit {
		keys = keys[:limit]
		next = keys[limit-1]
	}
	page, err := a.pageOf(keys, next)
	return page, cmp.Or(err, scanErr)
}

// search returns the key of the record that an IMSI, an MSISDN or a UE address leads to. It need not exist.
func (a *Agent) search(text string) (string, error) {
	const (
		uePrefixBits = 64
		maxDigits    = 15 // of an IMSI and of an MSISDN
	)

	var keys ipcan.Keys
	address, _ := netip.ParseAddr(text)
	switch {
	case address.Is4():
		keys.Address = address
	case address.Is6():
		keys.Prefix = netip.PrefixFrom(address, uePrefixBits).Masked()
	case mobile.Digits(text, 1, maxDigits):
		keys.User = text
		keys.MSISDN = mobile.MSISDN(text)
	default:
		return "", ErrBadQuery
	}

	byAddress, _ := keys.FindAddress(a.table)
	byUser, _ := keys.FindUser(a.table)
	return cmp.Or(byAddress, byUser, text), nil
}

func (a *Agent) pageOf(keys []string, next string) (api.Page[api.Binding], error) {
	page := api.Page[api.Binding]{Next: next}
	for _, key := range keys {
		var items []api.Binding
		reached := a.table.update(key, func(tx transaction) { items = tx.Record.view(key) })
		if !reached {
			return page, errUnreachable
		}
		page.Items = append(page.Items, items...)
	}
	return page, nil
}

func (r *subscriber) view(key string) (items []api.Binding) {
	for _, s := range r.Sessions {
		items = append(items, api.Binding{
			Subscriber:  key,
			Binding:     s.Binding,
			PCRF:        string(s.PCRF),
			Application: s.Application.Name(),
			Client:      string(s.client().Host),
			SessionID:   string(s.ID),
			APN:         string(s.Keys[0].APN),
			Addresses:   s.addresses(),
			Heard:       s.LastSeen.UTC(),
		})
	}
	return items
}

func (s *session) addresses() (addresses []string) {
	for _, keys := range s.Keys {
		if keys.Address.IsValid() {
			addresses = append(addresses, keys.Address.String())
		}
		if keys.Prefix.IsValid() {
			addresses = append(addresses, keys.Prefix.String())
		}
	}
	return addresses
}

// Names returns the Session-Ids of a subscriber's bound sessions, and the other names by which its record is found.
func (a *Agent) Names(key string) (names []string) {
	a.table.update(key, func(tx transaction) { names, _ = tx.Record.index() })
	return names
}
