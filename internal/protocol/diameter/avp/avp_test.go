package avp

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// wiresharkAVP is what Wireshark's dictionaries say of an AVP, in their spelling.
type wiresharkAVP struct {
	name, code, vendor string
	grouped            bool
}

func readWireshark(t *testing.T) map[wiresharkAVP]bool {
	t.Helper()
	files, _ := filepath.Glob("/usr/share/wireshark/diameter/*.xml")
	if len(files) == 0 {
		t.Fatal("Wireshark's dictionaries are missing: install tshark")
	}

	element := regexp.MustCompile(`(?s)<avp ([^>]*)>(.*?)</avp>`)
	attribute := regexp.MustCompile(`([\w-]+)="([^"]*)"`)
	all := map[wiresharkAVP]bool{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range element.FindAllStringSubmatch(string(text), -1) {
			attributes := map[string]string{}
			for _, pair := range attribute.FindAllStringSubmatch(match[1], -1) {
				attributes[pair[1]] = pair[2]
			}
			all[wiresharkAVP{
				name:    attributes["name"],
				code:    attributes["code"],
				vendor:  cmp.Or(attributes["vendor-id"], "None"),
				grouped: strings.Contains(match[2], "<grouped"),
			}] = true
		}
	}
	return all
}

func TestDictionaryAgreesWithWireshark(t *testing.T) {
	theirs := readWireshark(t)
	vendors := map[uint32]string{0: "None", TGPP: "TGPP"}
	for ours := range All() {
		wanted := wiresharkAVP{
			name:    ours.Name,
			code:    strconv.Itoa(int(ours.Code())),
			vendor:  vendors[ours.Vendor()],
			grouped: ours.Shape == Grouped,
		}
		if !theirs[wanted] {
			t.Errorf("Wireshark does not have %+v", ours)
		}
	}
}

func TestLookupGoesByCodeAndVendor(t *testing.T) {
	all := slices.Collect(All())
	for key, want := range map[Key]*Definition{
		NewKey(8, 0):         FramedIPAddress,
		NewKey(8, TGPP):      IMSIMCCMNC,
		NewKey(8, 9):         nil,
		NewKey(8, TGPP+1):    nil,
		NewKey(4095, 0):      nil,
		NewKey(codeLimit, 0): nil,
	} {
		if got := Lookup(key); got != want {
			t.Errorf("code %d of vendor %d is %+v, want %+v", key.Code(), key.Vendor(), got, want)
		}
		if want != nil && !slices.Contains(all, want) {
			t.Errorf("All lacks %s", want.Name)
		}
	}
}
