package config

import (
	"bytes"
	"encoding/json"
	"reflect"
	"regexp"
	"testing"
)

func TestWhatIsShownLoadsAgainAndHasNoSecret(t *testing.T) {
	const secrets = "0123456789abcdef0123|change-me|password\"?: \"?secret|000102030405"
	c, err := Load("../../../docs/tollgate.yaml")
	if err != nil {
		t.Fatal(err)
	}

	for _, asJSON := range []bool{false, true} {
		text, err := c.Show(asJSON)
		if err != nil {
			t.Fatal(err)
		}
		if regexp.MustCompile(secrets).Match(text) || !bytes.Contains(text, []byte("token")) {
			t.Errorf("the secrets are not hidden: %s", text)
		}
		if json.Valid(text) != asJSON {
			t.Errorf("with asJSON %v: %s", asJSON, text)
		}

		plain := mustParse(t, sample)
		text, _ = plain.Show(asJSON)
		again := mustParse(t, string(text))
		twice, _ := again.Show(asJSON)
		if !bytes.Equal(twice, text) || !reflect.DeepEqual(again.OCS, plain.OCS) {
			t.Errorf("%s\nbecame\n%s", text, twice)
		}
	}
}
