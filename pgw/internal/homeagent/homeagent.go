// Package homeagent is the signalling of a Dual-Stack Mobile IPv6 home agent on S2c. It reads Binding Updates and
// writes Binding Acknowledgements, as they travel over IPv4 and UDP (RFC 5555), and protects them with a shared key
// and a timestamp (RFC 4285). It keeps no bindings: those belong to the gateway's sessions.
//
// Invariants:
//   - An update is accepted only if it is signed with its subscriber's key, and is newer than any accepted before.
//   - Nothing is sent in answer to an update that is not authentic.
//
// Start with Authenticator.Accept. message.go is the wire format.
package homeagent

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Port is the UDP port of signalling and of tunnelled packets alike.
const Port = 4191

// replayWindow is how far a UE's clock may be from the gateway's (RFC 4285, 6).
const replayWindow = 7 * time.Second

// IsTunnelled reports whether a datagram on the port is a UE's IPv4 packet. Signalling is IPv6.
func IsTunnelled(datagram []byte) bool { return len(datagram) > 0 && datagram[0]>>4 == 4 }

// Authenticator checks Binding Updates. It is not safe for concurrent use.
type Authenticator struct {
	keys    map[mobile.IMSI]config.MobilityKey
	latest  map[mobile.IMSI]timestamp // of each subscriber's last accepted update
	started timestamp                 // what is older may have been accepted by the process before this one
}

// NewAuthenticator returns one that accepts only updates that are made from now on.
func NewAuthenticator(keys []config.MobilityKey, now mobile.Time) *Authenticator {
	a := &Authenticator{
		keys:    map[mobile.IMSI]config.MobilityKey{},
		latest:  map[mobile.IMSI]timestamp{},
		started: timestampOf(now),
	}
	for _, key := range keys {
		a.keys[key.IMSI] = key
	}
	return a
}

// ErrNotAuthentic says that a datagram is not a Binding Update that is signed with its subscriber's key. It gets no
// answer, which could not be signed, or would go to a stranger.
var ErrNotAuthentic = errors.New("the Binding Update is not authentic")

// ReplayError says that an authentic update fails replay protection.
type ReplayError struct {
	Acknowledgement []byte // the refusal, to be sent to the update's source
}

func (*ReplayError) Error() string { return "the Binding Update has no fresh timestamp" }

// Accept reads a datagram as a Binding Update. The error is ErrNotAuthentic or a *ReplayError.
func (a *Authenticator) Accept(now mobile.Time, from netip.AddrPort, datagram []byte) (*BindingUpdate, error) {
	u, ok := parse(from, datagram)
	if !ok {
		return nil, ErrNotAuthentic
	}
	key, ok := a.keys[u.IMSI]
	if !ok || key.SPI != u.spi {
		return nil, ErrNotAuthentic
	}
	u.key = key.Secret
	if !u.isAuthentic() {
		return nil, ErrNotAuthentic
	}

	if u.timestamp == 0 {
		return nil, &ReplayError{Acknowledgement: u.Refuse(timestampRequired)}
	}
	clock := timestampOf(now)
	inWindow := u.timestamp.sub(clock).Abs() <= replayWindow
	if !inWindow || !u.timestamp.isAfter(cmp.Or(a.latest[u.IMSI], a.started)) {
		u.timestamp = clock&^fractionMask | u.timestamp&fractionMask // our seconds, for the UE to set its clock by
		return nil, &ReplayError{Acknowledgement: u.Refuse(timestampMismatch)}
	}

	a.latest[u.IMSI] = u.timestamp
	return u, nil
}

// timestamp is a time in the form of NTP: seconds since 1900, and their fraction.
type timestamp uint64

const (
	fractionBits = 32
	fractionMask = math.MaxUint32
)

func timestampOf(t mobile.Time) timestamp {
	const secondsFrom1900To1970 = 2208988800

	seconds, milliseconds := t/1000, t%1000
	return timestamp(seconds+secondsFrom1900To1970)<<fractionBits | timestamp(milliseconds<<fractionBits/1000)
}

// sub returns the time from another timestamp to this one, to a 1024th of a second.
func (t timestamp) sub(other timestamp) time.Duration {
	const keptBits = 10
	return time.Duration(int64(t-other)>>(fractionBits-keptBits)) * time.Second / (1 << keptBits)
}

// isAfter allows for the seconds' wrapping round.
func (t timestamp) isAfter(other timestamp) bool { return int64(t-other) > 0 }
