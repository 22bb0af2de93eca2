package avp

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestDictionaryAgreesWithWireshark(t *testing.T) {
	files, _ := filepath.Glob("/usr/share/wireshark/diameter/*.xml")
	if len(files) == 0 {
		t.Fatal("Wireshark's dictionaries are missing: install tshark")
	}
	element := regexp.MustCompile(`(?s)<avp ([^>]*)>(.*?)</avp>`)
	attribute := regexp.MustCompile(`([\w-]+)="([^"]*)"`)
	theirs := map[string]bool{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range element.FindAllStringSubmatch(string(text), -1) {
			is := map[string]string{}
			for _, pair := range attribute.FindAllStringSubmatch(match[1], -1) {
				is[pair[1]] = pair[2]
			}
			theirs[fmt.Sprintln(is["name"], is["code"], cmp.Or(is["vendor-id"], "None"), strings.Contains(match[2], "<grouped"))] = true
		}
	}
	for _, ours := range known {
		vendor := map[uint32]string{0: "None", TGPP: "TGPP"}[ours.Vendor()]
		if !theirs[fmt.Sprintln(ours.Name, ours.Code(), vendor, ours.Shape == Grouped)] {
			t.Errorf("Wireshark does not have %+v", ours)
		}
	}
}
