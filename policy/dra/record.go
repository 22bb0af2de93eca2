package dra

import (
	"cmp"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/policy/internal/ipcan"
)

// subscriber is one user's Diameter sessions. A binding is those of them that have the same Binding number.
type subscriber struct {
	Sessions []*session `cbor:"1,keyasint,omitzero"`
}

// session is a Diameter session that has not ended.
type session struct {
	ID          diameter.SessionID   `cbor:"1,keyasint,omitzero"`
	Binding     uint32               `cbor:"2,keyasint,omitzero"`
	PCRF        diameter.Host        `cbor:"3,keyasint,omitzero"`
	Application diameter.Application `cbor:"4,keyasint,omitzero"`
	Client      diameter.Identity    `cbor:"5,keyasint,omitzero"`
	Peer        diameter.Host        `cbor:"6,keyasint,omitzero"` // by which the client is reached
	Keys        []ipcan.Keys         `cbor:"7,keyasint,omitzero"` // several for an S9 session with subsessions
	Heard       mobile.Time          `cbor:"8,keyasint,omitzero"`

	nextAudit mobile.Time
}

func (s *session) setClient(request diameter.Request) {
	s.Peer = request.Link.Peer()
	if host := request.AVPs().Find(avp.OriginHost); string(host) != string(s.Peer) {
		s.Client.Host = request.AVPs().Host(avp.OriginHost)
	}
	if realm := request.AVPs().Find(avp.OriginRealm); string(realm) != string(s.Peer.Realm()) {
		s.Client.Realm = request.AVPs().Host(avp.OriginRealm)
	}
}

func (s *session) client() diameter.Identity {
	return diameter.Identity{Host: cmp.Or(s.Client.Host, s.Peer), Realm: cmp.Or(s.Client.Realm, s.Peer.Realm())}
}

// maxKeys bounds the connections that one session stands for.
const maxKeys = 16

func names(r *subscriber) (listed []string, bindings int) {
	for i, s := range r.Sessions {
		if listed = append(slices.Grow(listed, 4), string(s.ID)); s.Application != diameter.Rx { // which only follows the others
			listed = s.Keys[0].UserNames(listed)
			for _, keys := range s.Keys {
				listed = keys.AddressNames(listed)
			}
		}
		if !slices.ContainsFunc(r.Sessions[:i], func(earlier *session) bool { return earlier.Binding == s.Binding }) {
			bindings++
		}
	}
	return listed, bindings
}

// newest returns the last session that fits, or nil.
func (r *subscriber) newest(fits func(*session) bool) *session {
	for _, s := range slices.Backward(r.Sessions) {
		if fits(s) {
			return s
		}
	}
	return nil
}

func (r *subscriber) session(id diameter.SessionID) *session {
	return r.newest(func(s *session) bool { return s.ID == id })
}

func (r *subscriber) remove(id diameter.SessionID) {
	r.Sessions = slices.DeleteFunc(r.Sessions, func(s *session) bool { return s.ID == id })
}

func (s *session) has(fits func(ipcan.Keys) bool) bool {
	return s.Application != diameter.Rx && slices.ContainsFunc(s.Keys, fits)
}

// learn notes the connections that a request names. The oldest make way.
func (s *session) learn(named []ipcan.Keys) {
	for _, keys := range named {
		if len(s.Keys) > 0 {
			keys.User, keys.MSISDN, keys.APN = s.Keys[0].User, s.Keys[0].MSISDN, cmp.Or(keys.APN, s.Keys[0].APN)
		}
		if len(s.Keys) == 0 || keys.Addressed() && !slices.Contains(s.Keys, keys) {
			s.Keys = append(s.Keys[max(0, len(s.Keys)+1-maxKeys):], keys)
		}
	}
}

// sibling returns a session whose binding a new one with these keys belongs in, or nil.
func (r *subscriber) sibling(asked ipcan.Keys, application diameter.Application, perSubscriber bool) *session {
	holder := r.newest(func(s *session) bool { return s.has(func(k ipcan.Keys) bool { return k.Holds(asked) }) })
	if holder != nil || application == diameter.Rx && asked.Addressed() && !r.hidesAddress() {
		return holder
	}
	return cmp.Or(
		r.newest(func(s *session) bool { return s.has(func(k ipcan.Keys) bool { return k.APN == asked.APN }) }),
		// A session without an APN, or on S9, may come to carry any of the subscriber's connections.
		r.newest(func(s *session) bool {
			return perSubscriber || s.has(func(k ipcan.Keys) bool { return asked.APN == "" || k.APN == "" || s.Application == diameter.S9 })
		}))
}

// hidesAddress reports whether a session may have been given an address without the agent's seeing it.
func (r *subscriber) hidesAddress() bool {
	return r.newest(func(s *session) bool {
		return s.Application == diameter.S9 || s.Application == diameter.Gx && !s.has(ipcan.Keys.Addressed)
	}) != nil
}
