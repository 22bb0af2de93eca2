package dictionary

import (
	"fmt"
	"strings"
)

// The names of entries that no dictionary defines.
const (
	// Unknown is an AVP that is in no dictionary. Its value is its data in hex.
	Unknown = "Unknown"
	// Malformed is no AVP: its value says what is wrong with the message at that place.
	Malformed = "Malformed"
	// Omitted is no AVP: its value says which limit the message has reached at that place.
	Omitted = "Omitted"
)

// Message is a decoded message.
type Message struct {
	Name        string // such as Credit-Control-Request
	Application string // such as Gy, or else the application's number
	AVPs        []AVP
}

// AVP is a decoded AVP.
type AVP struct {
	Name   string
	Code   uint32
	Vendor uint32
	Type   string // as the dictionary has it, such as Unsigned32 or Grouped; empty if none has the AVP
	Value  string // empty for a well-formed group; begins with "malformed: " if the data does not suit the type
	AVPs   []AVP  // the members of a group
}

// String returns the message's name, and below it one indented line for each AVP. It does not end in a newline.
func (m Message) String() string {
	var text strings.Builder
	text.WriteString(m.Name)
	if m.Application != "" {
		fmt.Fprintf(&text, " (%s)", m.Application)
	}
	writeAVPs(&text, m.AVPs, "  ")
	return text.String()
}

func writeAVPs(text *strings.Builder, avps []AVP, indent string) {
	for _, one := range avps {
		text.WriteString("\n" + indent + one.Name)
		if one.Name == Unknown {
			fmt.Fprintf(text, " (code %d, vendor %d)", one.Code, one.Vendor)
		}
		if one.Value != "" {
			text.WriteString(": " + one.Value)
		}
		writeAVPs(text, one.AVPs, indent+"  ")
	}
}
