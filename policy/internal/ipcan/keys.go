// Package ipcan finds the IP-CAN session that a request is about, for the PCRF and the routing agent alike.
package ipcan

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// NotAvailable is the Experimental-Result-Code for a request that is about no known session.
const NotAvailable diameter.Result = 5065

// Keys is what a request says of its IP-CAN session. Any part may be missing.
type Keys struct {
	User    string        `cbor:"1,keyasint,omitzero"` // an IMSI, or an NAI that holds none
	MSISDN  mobile.MSISDN `cbor:"2,keyasint,omitzero"`
	APN     mobile.APN    `cbor:"3,keyasint,omitzero"`
	Address netip.Addr    `cbor:"4,keyasint,omitzero"`
	Prefix  netip.Prefix  `cbor:"5,keyasint,omitzero"`
}

const (
	maxText     = 255
	handsetBits = 64 // the rest of an IPv6 address is the handset's own choice
)

// Read reads a request, or a subsession.
func Read(avps diameter.AVPs) (k Keys) {

	for one := range avps.Each {
		switch one.Key {
		case avp.SubscriptionID.Key:
			const nai = 3
			imsi, number := tgpp.ReadSubscriber(one.Raw)
			if k.User, k.MSISDN = cmp.Or(string(imsi), k.User), cmp.Or(number, k.MSISDN); k.User == "" && number == "" &&
				one.Data.Uint32Or(avp.SubscriptionIDType, 0) == nai && len(one.Data) < maxText {
				k.User = strings.ToLower(one.Data.Text(avp.SubscriptionIDData))
			}
		case avp.CalledStationID.Key:
			k.APN = mobile.NormalAPN(string(one.Data[:min(len(one.Data), maxText)]))
		case avp.FramedIPAddress.Key:
			k.Address = one.Raw.Address(avp.FramedIPAddress)
		case avp.FramedIPv6Prefix.Key:
			k.Prefix = readPrefix(one.Data)
		}
	}
	return k
}

// readPrefix reads a reserved octet, a length and as many octets as that needs (RFC 3162, 2.3).
func readPrefix(data []byte) netip.Prefix {
	if len(data) < 2 || data[1] == 0 || data[1] > 128 || 8*(len(data)-2) < int(data[1]) {
		return netip.Prefix{}
	}
	var octets [16]byte
	copy(octets[:], data[2:])
	return netip.PrefixFrom(netip.AddrFrom16(octets), min(int(data[1]), handsetBits)).Masked()
}

// Addressed reports whether the keys have an address of either family.
func (k Keys) Addressed() bool { return k.Address.IsValid() || k.Prefix.IsValid() }

// Holds reports whether a session with these keys has the address that a request gives, on its APN if it gives one.
func (k Keys) Holds(asked Keys) bool {
	return (asked.APN == "" || asked.APN == k.APN) && (k.Address.IsValid() && k.Address == asked.Address || k.Prefix.Contains(asked.Prefix.Addr()))
}

// A name begins with a zero octet, as no Session-Id does, and then a letter for its kind.
func addressName(p netip.Prefix, apn mobile.APN) string {
	var buffer [64]byte
	name, _ := p.AppendBinary(append(buffer[:0], 0, 'a', byte(p.Addr().BitLen())))
	return string(append(name, apn...))
}

// AddressNames appends the names under which a session's addresses are listed. Two APNs may use the same addresses.
func (k Keys) AddressNames(names []string) []string {
	for _, p := range [...]netip.Prefix{netip.PrefixFrom(k.Address, 32), k.Prefix} {
		if p.IsValid() {
			names = append(names, addressName(p, ""), addressName(p, k.APN))
		}
	}
	return names
}

// UserNames appends the names under which a subscriber is listed.
func (k Keys) UserNames(names []string) []string {
	if k.User != "" {
		names = append(names, "\x00u"+k.User)
	}
	if k.MSISDN != "" {
		names = append(names, "\x00n"+string(k.MSISDN))
	}
	return names
}

// Directory gives the key of the record that is listed under a name.
type Directory interface {
	Find(name string) (string, bool)
}

// FindAddress returns the record that has the keys' address, or the longest prefix around it.
func (k Keys) FindAddress(d Directory) (key string, found bool) {
	if k.Address.IsValid() {
		key, found = d.Find(addressName(netip.PrefixFrom(k.Address, 32), k.APN))
	}
	for bits := k.Prefix.Bits(); bits > 0 && !found; bits-- {
		key, found = d.Find(addressName(netip.PrefixFrom(k.Prefix.Addr(), bits).Masked(), k.APN))
	}
	return key, found
}

// FindUser returns the record that has either of the keys' identities.
func (k Keys) FindUser(d Directory) (string, bool) {
	for _, name := range k.UserNames(make([]string, 0, 2)) {
		if key, found := d.Find(name); found {
			return key, true
		}
	}
	return "", false
}
