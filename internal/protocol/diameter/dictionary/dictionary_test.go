package dictionary

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

// oursAlone returns the embedded dictionaries without go-diameter's beneath them.
func oursAlone(t *testing.T) *Dictionary {
	t.Helper()
	layer, err := parse(embedded, "xml/*.xml")
	if err != nil {
		t.Fatal(err)
	}
	return merge(layer)
}

func TestOursAgreeWithPackageAVP(t *testing.T) {
	typesOf := map[avp.Shape][]string{
		avp.Grouped: {"Grouped"},
		avp.Octets4: {"Unsigned32", "Integer32", "Enumerated", "Time"},
		avp.Octets8: {"Unsigned64", "Integer64"},
		avp.Variable: {
			"OctetString", "UTF8String", "DiameterIdentity", "DiameterURI", "IPFilterRule", "Address", "IPv4", "IPv6",
		},
	}
	ours := oursAlone(t)
	for want := range avp.All() {
		got := ours.identify(want.Key)
		if got.Name != want.Name || !slices.Contains(typesOf[want.Shape], got.Type) {
			t.Errorf("package avp has %+v, and the XML has %+v", want, got)
		}
	}
}

func TestApplicationsAreNamedAsInTheLogs(t *testing.T) {
	ours := oursAlone(t)
	for _, application := range []diameter.Application{
		diameter.Base, diameter.Rf, diameter.Gy, diameter.Rx, diameter.Gx, diameter.Gxx, diameter.S9, diameter.Relay,
	} {
		if got := ours.applicationName(application); got != application.Name() {
			t.Errorf("%s is named %s", application.Name(), got)
		}
	}
}

// wiresharkAVP is an avp element of Wireshark's dictionaries.
type wiresharkAVP struct {
	Name   string `xml:"name,attr"`
	Code   string `xml:"code,attr"`
	Vendor string `xml:"vendor-id,attr"`
	Type   struct {
		Name string `xml:"type-name,attr"` // empty for a group
	} `xml:"type"`
	Items []struct {
		Name string `xml:"name,attr"`
		Code string `xml:"code,attr"`
	} `xml:"enum"`
}

type wiresharkKey struct{ name, code, vendor string }

func readWireshark(t *testing.T) map[wiresharkKey]wiresharkAVP {
	t.Helper()
	all := map[wiresharkKey]wiresharkAVP{}
	for _, name := range []string{"dictionary.xml", "chargecontrol.xml", "nasreq.xml", "TGPP.xml"} {
		text, err := os.ReadFile(filepath.Join("/usr/share/wireshark/diameter", name))
		if err != nil {
			t.Fatalf("install tshark: %v", err)
		}
		decoder := xml.NewDecoder(bytes.NewReader(text))
		decoder.Strict = false // the files include each other as entities
		for {
			token, err := decoder.Token()
			if errors.Is(err, io.EOF) {
				break
			}
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			start, isStart := token.(xml.StartElement)
			if !isStart || start.Name.Local != "avp" {
				continue
			}
			var element wiresharkAVP
			if err := decoder.DecodeElement(&element, &start); err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			vendor := strings.TrimPrefix(element.Vendor, "None")
			all[wiresharkKey{name: element.Name, code: element.Code, vendor: vendor}] = element
		}
	}
	return all
}

// itemName returns the name that Wireshark gives a number, or "".
func (w wiresharkAVP) itemName(number int32) string {
	for _, item := range w.Items {
		if item.Code == strconv.FormatUint(uint64(uint32(number)), 10) {
			return item.Name
		}
	}
	return ""
}

// wiresharkTypes gives the other names that Wireshark has for a type. It calls any number with names Enumerated.
var wiresharkTypes = map[string][]string{
	"Grouped":     {""},
	"Address":     {"IPAddress"},
	"IPv4":        {"IPAddress"},
	"IPv6":        {"OctetString"},
	"OctetString": {"OctetStringOrUTF8"},
	"Unsigned32":  {"AppId", "VendorId"},
}

// wiresharkDiffers lists where we follow the specification and Wireshark does not, or has an older release's list.
var wiresharkDiffers = []string{
	"Authorization-Lifetime", // Unsigned32 in RFC 6733, 8.9
	"Change-Condition MANAGEMENT_INTERVENTION",
	"Change-Condition MAX_NUMBER_OF_CHANGES_IN_CHARGING_CONDITIONS",
	"Change-Condition SERVICE_SPECIFIC_UNIT_LIMIT",
	"Metering-Method EVENT",
	"PCC-Rule-Status TEMPORARILY_INACTIVE",
	"RAT-Type NR",
	"Redirect-Host-Usage DONT_CACHE",
	"Rule-Failure-Code MISSING_FLOW_INFORMATION",
	"Serving-Node-Type TWAN",
	"Session-Release-Cause IP_CAN_SESSION_TERMINATION",
	"Session-Release-Cause UE_IP_ADDRESS_RELEASE",
	"Supported-Vendor-Id 3GPP", // it has vendors in a table of their own
	"Usage-Monitoring-Level ADC_RULE_LEVEL",
	"Vendor-Id 3GPP",
}

// spelling reduces a name to what two dictionaries should agree on.
func spelling(name string) string {
	return strings.NewReplacer("DIAMETER", "", "_", "", "-", "", " ", "").Replace(strings.ToUpper(name))
}

func TestTypesAndEnumerationsAgreeWithWireshark(t *testing.T) {
	wireshark := readWireshark(t)
	vendors := map[uint32]string{avp.TGPP: "TGPP"}

	var differences []string
	for key, ours := range oursAlone(t).avps {
		code := strconv.FormatUint(uint64(key.Code()), 10)
		theirs, found := wireshark[wiresharkKey{name: ours.Name, code: code, vendor: vendors[key.Vendor()]}]
		if !found {
			t.Errorf("Wireshark does not have %s", ours.Name)
			continue
		}

		accepted := append([]string{ours.Data.TypeName}, wiresharkTypes[ours.Data.TypeName]...)
		if len(ours.Data.Enum) > 0 {
			accepted = append(accepted, "Enumerated")
		}
		if !slices.Contains(accepted, theirs.Type.Name) {
			differences = append(differences, ours.Name)
		}
		for _, item := range ours.Data.Enum {
			if spelling(item.Name) != spelling(theirs.itemName(item.Code)) {
				differences = append(differences, ours.Name+" "+item.Name)
			}
		}
	}
	for _, difference := range differences {
		if !slices.Contains(wiresharkDiffers, difference) {
			t.Errorf("Wireshark disagrees on %s", difference)
		}
	}
}
