package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func reloaded(t *testing.T, changes ...string) (*Config, []string, error) {
	old, _ := Parse("f", []byte(sample))
	next, err := Parse("f", []byte(strings.NewReplacer(changes...).Replace(sample)))
	if err != nil {
		t.Fatal(err)
	}
	merged, waiting, err := old.Reloaded(next)
	if untouched, _ := Parse("f", []byte(sample)); !reflect.DeepEqual(old, untouched) {
		t.Error("the configuration in force was changed")
	}
	return merged, waiting, err
}

func TestAReloadTakesWhatItCanAndNamesTheRest(t *testing.T) {
	c, waiting, err := reloaded(t, "001-012", "999-07", "interface: sgi", "interface: other", "{name: Internet, pools: [10.45.", "{name: web, pools: [10.46.")
	if err != nil {
		t.Fatal(err)
	}
	retired := c.Gateway.APNs[1]
	got := fmt.Sprintln(c.Roaming.Partners[0].PLMN, c.Gateway.SGi.Interface, waiting, c.Gateway.APNs[0].Name, retired.Name, retired.Retired, retired.RetiredPools)
	if want := "999-07 sgi [gateway.sgi.interface] web internet true [10.45.0.0/16]\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestAReloadCannotResizeAPool(t *testing.T) {
	if _, _, err := reloaded(t, "10.45.0.0/16", "10.45.0.0/17"); err == nil || !strings.Contains(err.Error(), "add a pool beside it") {
		t.Error(err)
	}
}
