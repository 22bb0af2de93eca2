package dictionary

import (
	"fmt"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// The limits on what is decoded of one message. The output says where one of them was reached.
const (
	MaxDepth       = 16   // levels of AVPs, counting the message's own as the first
	MaxAVPs        = 2000 // in the whole message
	MaxValueOctets = 512  // of one AVP's data
)

// Decode names a message's AVPs and formats their values. It takes any bytes: of a malformed message it returns what
// can be read, and says what is wrong. The result shares no memory with m.
//
// The AVPs are walked here, because go-diameter's reader allocates as much as a header claims and returns nothing of
// a message whose command it does not know.
func (d *Dictionary) Decode(m diameter.Message) Message {
	if len(m) < diameter.HeaderSize {
		problem := malformedEntry("%d octets are too few for a header: %s", len(m), formatHex(m))
		return Message{Name: Malformed, AVPs: []AVP{problem}}
	}

	header := m.Header()
	decoded := Message{Name: d.messageName(header), Application: d.applicationName(header.Application)}
	if version := m.Version(); version != diameter.Version {
		decoded.AVPs = append(decoded.AVPs, malformedEntry("the header has version %d", version))
	}
	if claimed := m.Length(); claimed != len(m) {
		problem := malformedEntry("the header claims %d octets, and the message has %d", claimed, len(m))
		decoded.AVPs = append(decoded.AVPs, problem)
	}

	walk := decoder{dictionary: d}
	decoded.AVPs = append(decoded.AVPs, walk.decodeRun(m.AVPs(), 1)...)
	return decoded
}

// decoder is the state of one call of Decode.
type decoder struct {
	dictionary *Dictionary
	count      int  // AVPs decoded so far
	stopped    bool // MaxAVPs has been reached, and the output says so
}

// decodeRun decodes the AVPs of a message or of a group.
func (d *decoder) decodeRun(run diameter.AVPs, depth int) (decoded []AVP) {
	if depth > MaxDepth && len(run) > 0 {
		return []AVP{{Name: Omitted, Value: fmt.Sprintf("AVPs nested deeper than %d levels", MaxDepth)}}
	}

	resultVendor := run.Uint32Or(avp.VendorID, avp.TGPP)
	for len(run) > 0 && !d.stopped {
		if d.count == MaxAVPs {
			d.stopped = true
			return append(decoded, AVP{Name: Omitted, Value: fmt.Sprintf("all after the first %d AVPs", MaxAVPs)})
		}
		d.count++

		one, wellFormed := run.First()
		if !wellFormed {
			return append(decoded, d.decodeBadLength(one.Key, run, depth))
		}
		entry := d.decodeAVP(one.Key, one.Data, depth)
		if one.Key == avp.ExperimentalResultCode.Key && resultVendor != avp.TGPP {
			// Each vendor numbers its own results, and the dictionary has the 3GPP's names (RFC 6733, 7.6).
			entry.Value = formatUnnamed(one.Data)
		}
		decoded = append(decoded, entry)
		run = run[len(one.Raw):]
	}
	return decoded
}

func (d *decoder) decodeAVP(key avp.Key, data diameter.AVPs, depth int) AVP {
	entry := d.dictionary.identify(key)
	definition := d.dictionary.avps[key]
	switch {
	case definition == nil:
		entry.Value = formatHex(data)
	case definition.Data.Type == datatype.GroupedType:
		entry.AVPs = d.decodeRun(data, depth+1)
	default:
		entry.Value = d.dictionary.formatValue(key, definition.Data, data)
	}
	return entry
}

// decodeBadLength describes the rest of a run whose first AVP has a length that does not fit.
// Nothing after that AVP can be found, but the members of a group that was cut short can.
func (d *decoder) decodeBadLength(key avp.Key, rest diameter.AVPs, depth int) AVP {
	headerSize, claimed, hasHeader := rest.FirstLengths()
	if !hasHeader {
		return malformedEntry("%d octets are too few for an AVP: %s", len(rest), formatHex(rest))
	}

	entry := d.dictionary.identify(key)
	entry.Value = fmt.Sprintf("malformed: it claims %d octets, and %d remain", claimed, len(rest))
	data := rest[headerSize:]
	if entry.Type == "Grouped" && claimed > len(rest) {
		entry.AVPs = d.decodeRun(data, depth+1)
		return entry
	}
	entry.Value += ": " + formatHex(data)
	return entry
}

// identify returns an AVP's entry without a value.
func (d *Dictionary) identify(key avp.Key) AVP {
	entry := AVP{Name: Unknown, Code: key.Code(), Vendor: key.Vendor()}
	if definition := d.avps[key]; definition != nil {
		entry.Name = definition.Name
		entry.Type = definition.Data.TypeName
	}
	return entry
}

func malformedEntry(format string, arguments ...any) AVP {
	return AVP{Name: Malformed, Value: fmt.Sprintf(format, arguments...)}
}
