package dictionary

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// fixedSizes gives the size of each type that has one. go-diameter reads data of another size as zero, with no error.
var fixedSizes = map[datatype.TypeID]int{
	datatype.EnumeratedType: 4,
	datatype.Float32Type:    4,
	datatype.Float64Type:    8,
	datatype.Integer32Type:  4,
	datatype.Integer64Type:  8,
	datatype.IPv4Type:       4,
	datatype.IPv6Type:       16,
	datatype.TimeType:       4,
	datatype.Unsigned32Type: 4,
	datatype.Unsigned64Type: 8,
}

// structured formats the octet strings whose inner form the XML cannot state. They are never text, although their
// octets may happen to be printable.
var structured = map[avp.Key]func([]byte) string{
	avp.FramedIPv6Prefix.Key:                     formatPrefix,
	avp.ChargingID.Key:                           formatUnnamed,
	avp.AccessNetworkChargingIdentifierValue.Key: formatHex,
	avp.MSTimeZone.Key:                           formatHex,
	avp.TGPPRATType.Key:                          formatHex,
	avp.ToSTrafficClass.Key:                      formatHex,
	avp.UserLocationInfo.Key:                     formatHex,
}

// formatValue formats the data of an AVP that is not a group.
func (d *Dictionary) formatValue(key avp.Key, kind dict.Data, data []byte) string {
	if size, fixed := fixedSizes[kind.Type]; fixed && len(data) != size {
		return formatMalformed(fmt.Sprintf("%s takes %d octets, not %d", kind.TypeName, size, len(data)), data)
	}

	switch kind.Type {
	case datatype.OctetStringType:
		return formatOctets(key, data)
	case datatype.UTF8StringType, datatype.DiameterIdentityType, datatype.DiameterURIType,
		datatype.IPFilterRuleType, datatype.QoSFilterRuleType:
		return formatText(data)
	case datatype.AddressType:
		return formatAddress(data)
	case datatype.IPv4Type, datatype.IPv6Type:
		address, _ := netip.AddrFromSlice(data)
		return address.String()
	}

	value, err := datatype.Decode(kind.Type, data)
	if err != nil {
		return formatMalformed("not of type "+kind.TypeName, data)
	}
	switch value := value.(type) {
	case datatype.Enumerated:
		return formatNamed(itemName(kind, int32(value)), int64(value))
	case datatype.Integer32:
		return formatNamed(itemName(kind, int32(value)), int64(value))
	case datatype.Unsigned32:
		if key == avp.AuthApplicationID.Key || key == avp.AcctApplicationID.Key {
			return formatNamed(d.applications[diameter.Application(value)], int64(value))
		}
		return formatNamed(itemName(kind, int32(value)), int64(value))
	case datatype.Integer64:
		return strconv.FormatInt(int64(value), 10)
	case datatype.Unsigned64:
		return strconv.FormatUint(uint64(value), 10)
	case datatype.Float32:
		return strconv.FormatFloat(float64(value), 'g', -1, 32)
	case datatype.Float64:
		return strconv.FormatFloat(float64(value), 'g', -1, 64)
	case datatype.Time:
		return time.Time(value).UTC().Format(time.RFC3339)
	}
	return formatHex(data)
}

// itemName returns the name that an enumeration gives a number, or "".
func itemName(kind dict.Data, number int32) string {
	for _, item := range kind.Enum {
		if item.Code == number {
			return item.Name
		}
	}
	return ""
}

func formatNamed(name string, number int64) string {
	if name == "" {
		return strconv.FormatInt(number, 10)
	}
	return fmt.Sprintf("%s (%d)", name, number)
}

// formatUnnamed formats four octets as a bare number.
func formatUnnamed(data []byte) string {
	if len(data) != 4 {
		return formatHex(data)
	}
	return strconv.FormatUint(uint64(binary.BigEndian.Uint32(data)), 10)
}

// formatAddress formats an address family and an address (RFC 6733, 4.3.1).
func formatAddress(data []byte) string {
	const familySize, ipv4, ipv6, dnsName = 2, 1, 2, 16

	value, err := datatype.DecodeAddress(data)
	if err != nil {
		return formatMalformed("not an address", data)
	}
	family := binary.BigEndian.Uint16(data)
	if name := diameter.Host(data[familySize:]); family == dnsName && name.Valid() {
		return string(name)
	}
	if family != ipv4 && family != ipv6 {
		return fmt.Sprintf("family %d: %s", family, formatHex(data[familySize:]))
	}
	address, _ := netip.AddrFromSlice(value.(datatype.Address))
	return address.String()
}

// formatPrefix formats a reserved octet, a length in bits and up to 16 octets of prefix (RFC 3162, 2.3).
func formatPrefix(data []byte) string {
	var address [16]byte
	if len(data) < 2 || len(data) > 2+len(address) {
		return formatMalformed("not a prefix", data)
	}
	bits, octets := int(data[1]), data[2:]
	if bits > 8*len(octets) {
		return formatMalformed("not a prefix", data)
	}
	copy(address[:], octets)
	return netip.PrefixFrom(netip.AddrFrom16(address), bits).String()
}

func formatOctets(key avp.Key, data []byte) string {
	if format := structured[key]; format != nil {
		return format(data)
	}
	if shown, _ := clipText(data); isPrintable(shown) {
		return formatText(data)
	}
	return formatHex(data)
}

// formatText returns printable text as it is. Any other is quoted, with escapes, so that a peer cannot add a line
// to the output or send commands to a terminal.
func formatText(data []byte) string {
	shown, note := clipText(data)
	if shown == "" || !isPrintable(shown) {
		shown = strconv.Quote(shown)
	}
	return shown + note
}

func isPrintable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) })
}

func formatHex(data []byte) string {
	if len(data) == 0 {
		return `""`
	}
	shown, note := clip(data)
	return "0x" + hex.EncodeToString(shown) + note
}

func formatMalformed(problem string, data []byte) string {
	return "malformed: " + problem + ": " + formatHex(data)
}

// clip returns at most MaxValueOctets of the data, and what to write after them if there are more.
func clip(data []byte) (shown []byte, note string) {
	if len(data) <= MaxValueOctets {
		return data, ""
	}
	return data[:MaxValueOctets], fmt.Sprintf("... (%d octets in all)", len(data))
}

// clipText is clip for text: it does not cut a character in two.
func clipText(data []byte) (shown, note string) {
	kept, note := clip(data)
	end := len(kept)
	for end < len(data) && end > len(kept)-utf8.UTFMax && !utf8.RuneStart(data[end]) {
		end--
	}
	return string(data[:end]), note
}
