package dra

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/server"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
)

// ErrBadQuery is returned for a search that can name no binding.
var ErrBadQuery = errors.New("give an IMSI, an MSISDN or a handset's address")

var errUnreachable = errors.New("the shared bindings cannot be reached")

// Bindings returns the bound sessions of the subscriber that a search finds, or of a page of subscribers.
func (a *Agent) Bindings(ctx context.Context, search, after string, limit int) (page api.Page[api.Binding], err error) {
	var keys []string
	if search == "" {
		if keys, err = a.keysAfter(ctx, after, limit+1); len(keys) > limit {
			keys, page.Next = keys[:limit], keys[limit-1]
		}
	} else {
		keys, err = a.search(strings.TrimPrefix(search, "+"))
	}
	for _, key := range keys {
		var found []api.Binding
		if !a.change(key, func(v server.Transaction[subscriber]) { found = v.Record.view(key) }) {
			return page, errUnreachable
		}
		page.Items = append(page.Items, found...)
	}
	return page, err
}

func (a *Agent) search(text string) ([]string, error) {
	keys := ipcan.Keys{User: text, MSISDN: mobile.MSISDN(text)}
	if address, err := netip.ParseAddr(text); err == nil && address.Is4() {
		keys = ipcan.Keys{Address: address}
	} else if err == nil {
		keys = ipcan.Keys{Prefix: netip.PrefixFrom(address, 64).Masked()}
	} else if !mobile.Digits(text, 1, 15) {
		return nil, ErrBadQuery
	}
	byAddress, _ := keys.FindAddress(a)
	byUser, _ := keys.FindUser(a)
	return []string{cmp.Or(byAddress, byUser, text)}, nil
}

func (r *subscriber) view(key string) (bindings []api.Binding) {
	for _, s := range r.Sessions {
		b := api.Binding{
			Subscriber: key, Binding: s.Binding, PCRF: string(s.PCRF), Application: s.Application.Name(), Client: string(s.client().Host),
			SessionID: string(s.ID), APN: string(s.Keys[0].APN), Heard: s.Heard.UTC(),
		}
		for _, keys := range s.Keys {
			if keys.Address.IsValid() {
				b.Addresses = append(b.Addresses, keys.Address.String())
			}
			if keys.Prefix.IsValid() {
				b.Addresses = append(b.Addresses, keys.Prefix.String())
			}
		}
		bindings = append(bindings, b)
	}
	return bindings
}

func (l ownLedger) keysAfter(_ context.Context, after string, count int) ([]string, error) {
	return l.KeysAfter(after, count), nil
}

func (l *sharedLedger) keysAfter(ctx context.Context, after string, count int) (keys []string, err error) {
	err = l.records.Scan(ctx, after, func(key string, _ []byte) error {
		if keys = append(keys, key); len(keys) == count {
			return io.EOF
		}
		return nil
	})
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return keys, err
}

// Names returns the Session-Ids of a subscriber's bound sessions, and its other names.
func (a *Agent) Names(key string) (listed []string) {
	a.change(key, func(v server.Transaction[subscriber]) { listed, _ = names(v.Record) })
	return listed
}
