package gy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// ServiceContext is the Service-Context-Id of packet-switched charging.
const ServiceContext = "32251@3gpp.org"

// Describe appends what every request says about the subscriber, with all the parameters.
func Describe(b *diameter.Builder, c *mobile.Connection) {
	tgpp.Subscriber(b.Text(avp.ServiceContextID, ServiceContext), c)
	tgpp.Equipment(b.Uint32(avp.MultipleServicesIndicator, 1), c.MEI)
	b.Group(avp.ServiceInformation, func() { b.Group(avp.PSInformation, func() { PSInformation(b, c) }) })
}

// PSInformation appends the members of PS-Information that describe a connection.
func PSInformation(b *diameter.Builder, c *mobile.Connection) {
	pdpType := [...]uint32{flow.IPv4: 0, flow.IPv6: 2, flow.IPv4 | flow.IPv6: 3}[c.UE().Families()]
	b.Uint32(avp.ChargingID, c.ChargingID).Uint32(avp.PDPType, pdpType).Address(avp.PDPAddress, c.Address).Address(avp.PDPAddress, c.Prefix.Addr())
	tgpp.QoS(b, c.QoS, c.AMBR)
	b.Address(avp.SGSNAddress, c.Access.Node).Address(avp.GGSNAddress, c.Gateway).Uint32(avp.ServingNodeType, tgpp.ServingNodeType(c.Access.Interface)).
		Text(avp.IMSIMCCMNC, string(c.Home)).Text(avp.GGSNMCCMNC, string(c.GatewayNetwork)).
		Text(avp.NSAPI, strings.ToUpper(strconv.FormatUint(uint64(c.Bearer), 16))).Text(avp.CalledStationID, string(c.APN)).
		Text(avp.SelectionMode, strconv.Itoa(int(min(c.SelectionMode, 2)))).Text(avp.ChargingCharacteristics, string(c.Characteristics)).
		Text(avp.SGSNMCCMNC, string(c.Access.Network)).Text(avp.MSTimeZone, string(c.Access.TimeZone)).
		Text(avp.UserLocationInfo, tgpp.Location(c.Access.Location)).Bytes(avp.TGPPRATType, byte(c.Access.RAT))
}

// Reduce appends a request's description of the subscriber, with only the listed
// parameters. It copies what it knows, so nothing unknown gets through.
func Reduce(b *diameter.Builder, request diameter.AVPs, parameters []config.Parameter) {
	listed := func(avps diameter.AVPs) {
		for one := range avps.Each {
			if slices.ContainsFunc(parameters, func(p config.Parameter) bool { return p.Key == one.Key }) {
				b.Raw(one.Raw)
			}
		}
	}
	b.Text(avp.ServiceContextID, cmp.Or(request.Text(avp.ServiceContextID), ServiceContext)).
		Copy(request, avp.SubscriptionID).Uint32(avp.MultipleServicesIndicator, 1)
	if slices.Contains(parameters, config.Parameter{Definition: avp.UserEquipmentInfo}) {
		b.Copy(request, avp.UserEquipmentInfo)
	}
	b.Group(avp.ServiceInformation, func() { b.Group(avp.PSInformation, func() { listed(PS(request)) }) })
}

// PS returns a request's PS-Information.
func PS(request diameter.AVPs) diameter.AVPs {
	return request.Find(avp.ServiceInformation).Find(avp.PSInformation)
}

// HomeOCS chooses a roamer's OCS: those named with the rules that are usable,
// else those of the profile for its charging characteristics, else the partner's own.
func HomeOCS(partner *config.Partner, characteristics mobile.Characteristics, named []diameter.Host, usable func(diameter.Host) bool) []diameter.Host {
	if named = slices.DeleteFunc(slices.Clone(named), func(h diameter.Host) bool { return !usable(h) }); len(named) > 0 {
		return named
	}
	for _, profile := range partner.Profiles {
		if profile.Characteristics == characteristics {
			return profile.OCS
		}
	}
	return partner.OCS
}
