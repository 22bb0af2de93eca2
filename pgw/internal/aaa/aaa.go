// Package aaa is RADIUS on SGi (TS 29.061, 16): authentication with address assignment, and accounting.
package aaa

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/md5"
	"errors"
	"net/netip"
	"slices"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc2869"
	"layeh.com/radius/rfc3162"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Grant is what a server has said of a subscriber whom it accepts.
type Grant struct {
	Name    string       `cbor:"1,keyasint,omitzero"`
	Class   []byte       `cbor:"2,keyasint,omitzero"` // to be repeated in accounting
	Address netip.Addr   `cbor:"3,keyasint,omitzero"`
	Prefix  netip.Prefix `cbor:"4,keyasint,omitzero"`
}

// ErrRejected is the server's refusal.
var ErrRejected = errors.New("the RADIUS server refused the subscriber")

// Authenticate asks about a handset's login, or about its IMSI if it gave none.
func Authenticate(settings *config.RADIUS, host diameter.Host, c *mobile.Connection, login gtp.Login) (Grant, error) {
	name := cmp.Or(login.Name, string(c.IMSI), string(c.MEI))
	request := describe(radius.CodeAccessRequest, settings, host, c, name)
	if login.Protocol == gtp.CHAP {
		request.Add(rfc2865.CHAPPassword_Type, append([]byte{login.ID}, login.Password...))
		request.Add(rfc2865.CHAPChallenge_Type, login.Challenge)
	} else if err := rfc2865.UserPassword_SetString(request, cmp.Or(string(login.Password), string(settings.Password))); err != nil {
		return Grant{}, ErrRejected // it is longer than RADIUS allows
	}
	// Without a Message-Authenticator, a response can be forged (CVE-2024-3596).
	request.Attributes = append(radius.Attributes{{Type: rfc2869.MessageAuthenticator_Type, Attribute: make([]byte, md5.Size)}}, request.Attributes...)
	wire, err := request.MarshalBinary()
	if err != nil {
		return Grant{}, ErrRejected
	}
	mac := hmac.New(md5.New, request.Secret)
	mac.Write(wire)
	request.Attributes[0].Attribute = mac.Sum(nil)
	response, err := exchange(context.Background(), settings, settings.Authentication, request)
	if err != nil {
		return Grant{}, err
	} else if response.Code != radius.CodeAccessAccept {
		return Grant{}, ErrRejected
	}
	granted := Grant{Name: cmp.Or(rfc2865.UserName_GetString(response), name), Class: rfc2865.Class_Get(response)}
	// The two highest addresses leave the choice to the handset and to us.
	if address, _ := netip.AddrFromSlice(response.Get(rfc2865.FramedIPAddress_Type)); address.Is4() && address.As4()[0] != 0xff {
		granted.Address = address
	}
	if prefix := rfc3162.FramedIPv6Prefix_Get(response); prefix != nil {
		address, _ := netip.AddrFromSlice(prefix.IP)
		granted.Prefix = netip.PrefixFrom(address, 64).Masked()
	}
	return granted, nil
}

// exchange tries the servers in turn, each three times within the timeout.
func exchange(ctx context.Context, settings *config.RADIUS, servers []config.Endpoint, request *radius.Packet) (response *radius.Packet, err error) {
	client := radius.Client{Retry: settings.Timeout / 3, MaxPacketErrors: 10}
	for _, server := range servers {
		patience, cancel := context.WithTimeout(ctx, settings.Timeout)
		response, err = client.Exchange(patience, request, string(server))
		if cancel(); err == nil {
			break
		}
	}
	return response, err
}

func describe(code radius.Code, settings *config.RADIUS, host diameter.Host, c *mobile.Connection, name string) *radius.Packet {
	const framed, gprs = 2, 7
	p := radius.New(code, []byte(settings.Secret))
	add := func(kind radius.Type, value []byte) {
		if len(value) > 0 {
			p.Add(kind, value[:min(len(value), 253)])
		}
	}
	add(rfc2865.UserName_Type, []byte(name))
	add(rfc2865.NASIdentifier_Type, []byte(host))
	add(rfc2865.ServiceType_Type, radius.NewInteger(framed))
	add(rfc2865.FramedProtocol_Type, radius.NewInteger(gprs))
	add(rfc2865.CalledStationID_Type, []byte(c.APN))
	add(rfc2865.CallingStationID_Type, []byte(c.MSISDN))
	add(rfc2865.FramedIPAddress_Type, c.Address.AsSlice())
	add(rfc3162.FramedIPv6Prefix_Type, tgpp.Prefix(c.Prefix))
	// The 3GPP's attributes have the numbers of the AVPs that were made of them.
	for _, one := range []struct {
		*avp.Definition
		value string
	}{
		{&avp.Definition{Key: 1}, string(c.IMSI)}, {avp.SGSNMCCMNC, string(c.Access.Network)},
		{avp.TGPPRATType, string([]byte{byte(c.Access.RAT)})}, {avp.UserLocationInfo, tgpp.Location(c.Access.Location)},
	} {
		if one.value != "" {
			add(rfc2865.VendorSpecific_Type, slices.Concat(radius.NewInteger(avp.TGPP), []byte{byte(one.Code()), byte(2 + len(one.value))}, []byte(one.value)))
		}
	}
	return p
}
