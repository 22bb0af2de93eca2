package mobile

import (
	"encoding/json"
	"testing"
	"time"
)

func TestUnits(t *testing.T) {
	expectText(t, map[string]Octets{"1MB": 1e6, "1 MiB": 1 << 20, "1.5kB": 1500, "42": 42})
	expectText(t, map[string]Octets{"": 0, "MB": 0, "-1": 0, "1Mbps": 0, "1e3": 0, "99999999TB": 0, "1.000": 0})
	expectText(t, map[string]Bitrate{"64000": 64e3, "64kbps": 64e3, "1.5 Gbps": 1.5e9, "1MB": 0})
}

func TestQuantitiesAreNumbersInJSON(t *testing.T) {
	var got struct {
		Volume Octets
		Rate   Bitrate
	}
	if err := json.Unmarshal([]byte(`{"Volume": 1, "Rate": 2}`), &got); err != nil || got.Volume != 1 || got.Rate != 2 {
		t.Errorf("read %+v: %v", got, err)
	}
}

func TestVolumesAreAddedAndSubtractedByDirection(t *testing.T) {
	a, b := Volume{Up: 10, Down: 2}, Volume{Up: 3, Down: 5}
	if got := a.Plus(b); got != (Volume{Up: 13, Down: 7}) || got.Total() != 20 {
		t.Errorf("the sum is %+v", got)
	}
	if got := a.Less(b); got != (Volume{Up: 7}) {
		t.Errorf("the difference is %+v", got)
	}
}

func TestATimeOfZeroIsNever(t *testing.T) {
	for at, want := range map[Time]bool{0: false, 99: true, 100: true, 101: false} {
		if at.Due(100) != want {
			t.Errorf("%d is due at 100: %t", at, !want)
		}
	}
	if Earliest(0, 7, 3, 0, 5) != 3 || Earliest(0, 0) != 0 {
		t.Error("zero counts as the earliest")
	}
}

func TestTimeIsInMilliseconds(t *testing.T) {
	later := Time(1000).Add(1500 * time.Millisecond)
	if later != 2500 || later.Sub(500) != 2*time.Second {
		t.Errorf("got %d", later)
	}
	if got := later.UTC().Format(time.RFC3339Nano); got != "1970-01-01T00:00:02.5Z" {
		t.Errorf("it is shown as %s", got)
	}
}
