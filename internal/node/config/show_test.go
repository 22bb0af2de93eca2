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
		if text, err := c.Show(asJSON); err != nil || regexp.MustCompile(secrets).Match(text) || json.Valid(text) != asJSON || !bytes.Contains(text, []byte("token")) {
			t.Errorf("%v: %s", err, text)
		}
		plain, _ := Parse("f", []byte(sample))
		text, _ := plain.Show(asJSON)
		if again, err := Parse("f", text); err != nil {
			t.Errorf("%v: %s", err, text)
		} else if twice, _ := again.Show(asJSON); !bytes.Equal(twice, text) || !reflect.DeepEqual(again.OCS, plain.OCS) {
			t.Errorf("%s\nbecame\n%s", text, twice)
		}
	}
}
