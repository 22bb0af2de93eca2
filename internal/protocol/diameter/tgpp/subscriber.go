// Package tgpp writes and reads the AVPs that several 3GPP applications share.
package tgpp

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// The Subscription-Id-Types.
const (
	e164 = 0
	imsi = 1
	nai  = 3
)

// Subscriber appends a Subscription-Id for each identity that the connection has.
func Subscriber(b *diameter.Builder, c *mobile.Connection) {
	for kind, data := range [...]string{e164: string(c.MSISDN), imsi: string(c.IMSI)} {
		if data != "" {
			b.Group(avp.SubscriptionID, func() { b.Uint32(avp.SubscriptionIDType, uint32(kind)).Text(avp.SubscriptionIDData, data) })
		}
	}
}

// ReadSubscriber reads Subscription-Ids in any order. An NAI that holds an IMSI counts as that IMSI.
func ReadSubscriber(avps diameter.AVPs) (id mobile.IMSI, number mobile.MSISDN) {
	for subscription := range avps.All(avp.SubscriptionID) {
		switch data := subscription.Text(avp.SubscriptionIDData); subscription.Uint32Or(avp.SubscriptionIDType, math.MaxUint32) {
		case e164:
			if data = strings.TrimPrefix(data, "+"); mobile.Digits(data, 1, 15) {
				number = mobile.MSISDN(data)
			}
		case imsi, nai:
			id = cmp.Or(id, mobile.IMSIOf(data))
		}
	}
	return id, number
}

// Prefix returns the value of Framed-IPv6-Prefix, or nil for no prefix.
func Prefix(p netip.Prefix) []byte {
	if !p.IsValid() {
		return nil
	}
	return append([]byte{0, byte(p.Bits())}, p.Addr().AsSlice()...)
}

// ServingNodeType returns the number that Diameter and records both have for the node on an interface.
func ServingNodeType(i mobile.Interface) uint32 {
	return [...]uint32{mobile.S5: 2, mobile.Gn: 0, mobile.S2a: 6, mobile.S2b: 3}[i]
}

// Equipment appends the handset's IMEISV. An IMEI gets the version that stands for none (TS 23.003, 6.2.2).
func Equipment(b *diameter.Builder, mei mobile.MEI) {
	if len(mei) == 14 || len(mei) == 15 {
		mei = mei[:14] + "99"
	}
	if len(mei) == 16 {
		b.Group(avp.UserEquipmentInfo, func() { b.Uint32(avp.UserEquipmentInfoType, 0).Text(avp.UserEquipmentInfoValue, string(mei)) })
	}
}

// Location returns the value of 3GPP-User-Location-Info (TS 29.061, 16.4.7.2).
func Location(l mobile.Location) string {
	for _, form := range [...]struct {
		kind string
		fits bool
		data mobile.Binary
	}{
		{"\x82", l.TAI != "" && l.ECGI != "", l.TAI + l.ECGI}, {"\x81", true, l.ECGI}, {"\x80", true, l.TAI},
		{"\x00", true, l.CGI}, {"\x01", true, l.SAI}, {"\x02", true, l.RAI},
	} {
		if form.fits && form.data != "" {
			return form.kind + string(form.data)
		}
	}
	return ""
}

// ratTypes gives the RAT-Type of each mobile.RAT from 1.
var ratTypes = []uint32{1000, 1001, 0, 1002, 1003, 1004, 1, 1005, 1007, 1006}

// RAT appends RAT-Type.
func RAT(b *diameter.Builder, rat mobile.RAT) {
	if rat >= 1 && int(rat) <= len(ratTypes) {
		b.Uint32(avp.RATType, ratTypes[rat-1])
	}
}

// ReadRAT reads RAT-Type, or returns zero.
func ReadRAT(avps diameter.AVPs) mobile.RAT {
	return mobile.RAT(1 + slices.Index(ratTypes, avps.Uint32Or(avp.RATType, math.MaxUint32)))
}

// ChargingFunctions appends Charging-Information, which names a subscriber's OCS and its second.
func ChargingFunctions(b *diameter.Builder, servers []diameter.Host) {
	if len(servers) == 0 {
		return
	}
	b.Group(avp.ChargingInformation, func() {
		for i, server := range servers[:min(2, len(servers))] {
			b.Text(chargingFunctions[i], "aaa://"+string(server))
		}
	})
}

var chargingFunctions = [...]*avp.Definition{avp.PrimaryEventChargingFunctionName, avp.SecondaryEventChargingFunctionName}

// ReadChargingFunctions is the inverse of ChargingFunctions.
func ReadChargingFunctions(avps diameter.AVPs) (servers []diameter.Host) {
	for _, function := range chargingFunctions {
		if server := avps.Find(avp.ChargingInformation).Host(function); server != "" {
			servers = append(servers, server)
		}
	}
	return servers
}
