package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	textunicode "golang.org/x/text/encoding/unicode"
)

// withCSV loads the sample with one of its lists taken from a CSV file.
func withCSV(t testing.TB, list, sheet string) (*Config, error) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "sheet.csv"), []byte(sheet), 0o600); err != nil {
		t.Fatal(err)
	}
	return Parse(filepath.Join(dir, "f"), []byte(strings.Replace(sample, list, " sheet.csv", 1)))
}

const listedAccounts = "\n    - {imsi: 001010000000007, balance: 1.5MB}"

func TestCSVFilesAsSpreadsheetsSaveThem(t *testing.T) {
	const plain = "imsi,balance,name\n001010000000007,1.5MB,Zoé\n310150000000001,1MiB,\n"
	encoder := textunicode.UTF16(textunicode.LittleEndian, textunicode.UseBOM).NewEncoder()
	utf16, _ := encoder.String(strings.ReplaceAll(plain, ",", "\t"))
	for name, sheet := range map[string]string{
		"plain":                    plain,
		"byte-order mark and CRLF": "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":                       strings.ReplaceAll(plain, "\n", "\r"),
		"UTF-16 with tabs":         utf16,
		"Latin-1 with semicolons":  "sep=;\n" + strings.NewReplacer(",", ";", "é", "\xe9").Replace(plain),
		"columns for people": "# prepaid\nimsi,msisdn,balance,rating group,Sold by\n" +
			"001010000000007,1,1500000.0,1.0,\n# more\n310150000000001,2,1MiB,,x",
		"a title, and empty rows": "Accounts,,\n,,\n" + plain + ",,\n\n",
		"other order and spelling": " Balance , IMSI ,Note\n" +
			"1.5 MB,=\"001010000000007\",\"one, \"\"two\"\"\nthree\"\n1MiB,'310150000000001",
	} {
		c, err := withCSV(t, listedAccounts, sheet)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if got := fmt.Sprint(c.OCS.Accounts); got != "[{001010000000007 1 1500000} {310150000000001 1 1048576}]" {
			t.Errorf("%s reads as %s", name, got)
		}
	}
}

func TestPartnersFromCSV(t *testing.T) {
	const listedPartners = "\n    - {plmn: \"001-012\", ocs: [ocs.example.org]}"
	c, err := withCSV(t, listedPartners, "Operator;PLMN;OCS\nA;001012;ocs.example.org\nB;999-07;OCS.example.org\n")
	if err != nil {
		t.Fatal(err)
	}

	home, partner := c.Home("999070000000001")
	if got := fmt.Sprint(len(c.Roaming.Partners), " ", home, " ", partner.OCS); got != "2 999-07 [ocs.example.org]" {
		t.Errorf("%+v", c.Roaming.Partners)
	}
}

func TestABadCSVFileIsRefusedByRowAndName(t *testing.T) {
	for sheet, want := range map[string]string{
		"imsi,balance\n001010000000007,1MB\n1.01E+12,1MB": `sheet.csv:3: imsi: 1.01E+12 is an IMSI that a spreadsheet`,
		"imsi;balance\n1,01E+12;1MB":                      `sheet.csv:2: imsi: 1,01E+12 is an IMSI that a spreadsheet`,

		"imsi,balance\n1010000000007,1MB": "sheet.csv:2: imsi: 1010000000007 has lost its leading zeros",

		"imsi,balanse\n001010000000007,1MB":             `unknown column "balanse": did you mean balance?`,
		"imsi,balance\n001010000000007,1,5MB":           "sheet.csv:2: the row has more cells than the heading",
		"imsi,balance,group\n001010000000007,1MB,2":     `unknown column "group": did you mean rating_group?`,
		"imsi,balance\n#N/A,1MB":                        `sheet.csv:2: imsi: "#N/A" is not an IMSI`,
		"imsi,balance\n00101,1MB":                       "sheet.csv:2: imsi: 00101 is too short for an IMSI",
		"imsi,balance,balance\n001010000000007,1MB,2MB": "there are two columns balance",
		"imsi,balance\n,1MB":                            "sheet.csv:2: imsi is missing",
		"001010000000007,1MB":                           "sheet.csv has no heading",
	} {
		if _, err := withCSV(t, listedAccounts, sheet); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got  %v\nwant %s", err, want)
		}
	}
}

func FuzzSheet(f *testing.F) {
	f.Add("imsi,balance,name\n001010000000007,1.5MB,\"a\"\n")
	f.Fuzz(func(t *testing.T, sheet string) {
		c, err := withCSV(t, listedAccounts, sheet)
		if err == nil && slices.ContainsFunc(c.OCS.Accounts, func(a Account) bool { return !a.IMSI.Valid() }) {
			t.Fatal(c.OCS.Accounts)
		}
	})
}
