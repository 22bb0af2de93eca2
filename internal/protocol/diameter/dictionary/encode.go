package dictionary

import (
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// Find returns what is needed to write the AVP of a name, which may be in any letter case.
func (d *Dictionary) Find(name string) (definition avp.Definition, found bool) {
	named, found := d.names[strings.ToLower(name)]
	if !found {
		return definition, false
	}

	key := keyOf(named)
	definition = avp.Definition{Key: key, Name: d.avps[key].Name, Mandatory: strings.Contains(named.Must, "M")}
	if ours := avp.Lookup(key); ours != nil {
		definition.Mandatory = ours.Mandatory
	}
	if d.avps[key].Data.Type == datatype.GroupedType {
		definition.Shape = avp.Grouped
	}
	return definition, true
}

// Name returns an AVP's name, or "" if no dictionary has it.
func (d *Dictionary) Name(key avp.Key) string {
	if definition := d.avps[key]; definition != nil {
		return definition.Name
	}
	return ""
}

// Names returns the name of every AVP, in order.
func (d *Dictionary) Names() []string {
	var names []string
	for _, definition := range d.avps {
		names = append(names, definition.Name)
	}
	slices.Sort(names)
	return names
}

// Groups returns the set of the grouped AVPs.
func (d *Dictionary) Groups() map[avp.Key]bool {
	groups := map[avp.Key]bool{}
	for key, definition := range d.avps {
		if definition.Data.Type == datatype.GroupedType {
			groups[key] = true
		}
	}
	return groups
}

// Encode returns the data of an AVP that Find has returned, and that is not a group, from its value as a person
// writes it. An error says how to write it.
func (d *Dictionary) Encode(key avp.Key, text string) ([]byte, error) {
	value, err := parseValue(d.avps[key].Data, text)
	if err != nil {
		return nil, err
	}
	return value.Serialize(), nil
}

func parseValue(kind dict.Data, text string) (datatype.Type, error) {
	switch kind.Type {
	case datatype.EnumeratedType, datatype.Integer32Type:
		n, err := parseSigned(kind, text, 32)
		return datatype.Integer32(n), err
	case datatype.Integer64Type:
		n, err := parseSigned(kind, text, 64)
		return datatype.Integer64(n), err
	case datatype.Unsigned32Type:
		n, err := parseUnsigned(kind, text, 32)
		return datatype.Unsigned32(n), err
	case datatype.Unsigned64Type:
		n, err := parseUnsigned(kind, text, 64)
		return datatype.Unsigned64(n), err
	case datatype.Float32Type:
		n, err := parseFloat(text, 32)
		return datatype.Float32(n), err
	case datatype.Float64Type:
		n, err := parseFloat(text, 64)
		return datatype.Float64(n), err
	case datatype.AddressType, datatype.IPv4Type, datatype.IPv6Type:
		return parseAddress(kind.Type, text)
	case datatype.TimeType:
		return parseTime(text)
	case datatype.OctetStringType:
		return parseOctets(text)
	default:
		return datatype.UTF8String(text), nil
	}
}

func parseSigned(kind dict.Data, text string, bits int) (int64, error) {
	if item := findItem(kind, text); item != nil {
		return int64(item.Code), nil
	}
	digits, base := splitBase(text)
	n, err := strconv.ParseInt(digits, base, bits)
	if err != nil {
		most := int64(math.MaxInt64) >> (64 - bits)
		return 0, numberError(kind, fmt.Sprintf("from %d to %d", -most-1, most))
	}
	return n, nil
}

func parseUnsigned(kind dict.Data, text string, bits int) (uint64, error) {
	if item := findItem(kind, text); item != nil {
		return uint64(uint32(item.Code)), nil
	}
	digits, base := splitBase(text)
	n, err := strconv.ParseUint(digits, base, bits)
	if err != nil {
		return 0, numberError(kind, fmt.Sprintf("from 0 to %d", uint64(math.MaxUint64)>>(64-bits)))
	}
	return n, nil
}

// splitBase takes 0x for hexadecimal, but no leading zero for octal.
func splitBase(text string) (digits string, base int) {
	if digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x"); isHex {
		return digits, 16
	}
	return text, 10
}

func findItem(kind dict.Data, name string) *dict.Enum {
	for _, item := range kind.Enum {
		if strings.EqualFold(item.Name, name) {
			return item
		}
	}
	return nil
}

func numberError(kind dict.Data, bounds string) error {
	if len(kind.Enum) == 0 {
		return errors.New("write a whole number " + bounds)
	}
	var names []string
	for _, item := range kind.Enum {
		names = append(names, item.Name)
	}
	return errors.New("write a number, or " + choices(slices.Values(names)))
}

// choices lists names for an error message.
func choices(names iter.Seq[string]) string {
	const most = 24
	sorted := slices.Sorted(names)
	if len(sorted) > most {
		sorted = append(sorted[:most], "...")
	}
	return "choose from " + strings.Join(sorted, ", ")
}

func parseFloat(text string, bits int) (float64, error) {
	n, err := strconv.ParseFloat(text, bits)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, errors.New("write a number like 1.5")
	}
	return n, nil
}

// parseAddress writes the octets itself, because go-diameter's Address guesses the family from them.
func parseAddress(kind datatype.TypeID, text string) (datatype.Type, error) {
	const ipv4, ipv6 = "\x00\x01", "\x00\x02" // RFC 6733, 4.3.1

	address, err := netip.ParseAddr(text)
	octets := datatype.OctetString(address.AsSlice())
	switch {
	case kind == datatype.IPv4Type && !address.Is4():
		return nil, errors.New("write an IPv4 address like 192.0.2.1")
	case kind == datatype.IPv6Type && !address.Is6():
		return nil, errors.New("write an IPv6 address like 2001:db8::1")
	case err != nil || address.Zone() != "":
		return nil, errors.New("write an address like 192.0.2.1 or 2001:db8::1")
	case kind != datatype.AddressType:
		return octets, nil
	case address.Is4():
		return ipv4 + octets, nil
	default:
		return ipv6 + octets, nil
	}
}

// parseTime takes the instants that 32 bits of seconds since 1900 can stand for (RFC 6733, 4.3.1).
func parseTime(text string) (datatype.Type, error) {
	const secondsFrom1900To1970, earliest = 2208988800, 1 << 31

	instant, err := time.Parse(time.RFC3339, text)
	seconds := instant.Unix() + secondsFrom1900To1970
	if err != nil || seconds < earliest || seconds >= earliest+1<<32 {
		return nil, errors.New("write a time like 2030-01-31T12:00:00Z, from 1969 to 2103")
	}
	return datatype.Unsigned32(seconds), nil
}

func parseOctets(text string) (datatype.Type, error) {
	digits, base := splitBase(text)
	if base != 16 {
		return datatype.OctetString(text), nil
	}
	octets, err := hex.DecodeString(digits)
	if err != nil {
		return nil, errors.New("write two hexadecimal digits for each octet, like 0x0a1b")
	}
	return datatype.OctetString(octets), nil
}
