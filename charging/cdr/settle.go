package cdr

import (
	"cmp"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Total is the usage that one network and ours have to settle.
type Total struct {
	Partner  mobile.PLMN // the subscriber's network if inbound, the serving network otherwise
	Roaming  string
	Records  int
	Uplink   mobile.Octets
	Downlink mobile.Octets
	// Online and Emergency are the parts of the whole that an OCS has charged for, and that are free.
	Online    mobile.Octets
	Emergency mobile.Octets
}

// ReadDir yields the records of every file under a directory, each once even if it is there in both formats.
func ReadDir(dir string, visit func(*Record)) error {
	type identity struct {
		gateway              netip.Addr
		sequence, chargingID uint32
	}
	seen := map[identity]bool{}
	return fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return fmt.Errorf("%s: %w", dir, err)
		}
		if extension := filepath.Ext(name); entry.IsDir() || extension != berExtension && extension != jsonExtension {
			return nil
		}
		records, err := ReadFile(filepath.Join(dir, name))
		for _, r := range records {
			if id := (identity{r.Gateway, r.Sequence, r.ChargingID}); !seen[id] {
				seen[id] = true
				visit(r)
			}
		}
		return err
	})
}

// Settle totals the records under a directory by partner.
func Settle(dir string) ([]Total, error) {
	var totals []Total
	err := ReadDir(dir, func(r *Record) {
		partner := r.Home
		if r.Roaming == mobile.Outbound.String() {
			partner = r.ServingNetwork
		}
		i := slices.IndexFunc(totals, func(t Total) bool { return t.Partner == partner && t.Roaming == r.Roaming })
		if i < 0 {
			i, totals = len(totals), append(totals, Total{Partner: partner, Roaming: r.Roaming})
		}
		totals[i].add(r)
	})
	slices.SortFunc(totals, func(a, b Total) int {
		return cmp.Or(cmp.Compare(a.Partner, b.Partner), cmp.Compare(a.Roaming, b.Roaming))
	})
	return totals, err
}

func (t *Total) add(r *Record) {
	t.Records++
	for _, c := range r.Containers {
		t.Uplink, t.Downlink = t.Uplink+c.Uplink, t.Downlink+c.Downlink
		if c.Online {
			t.Online += c.Uplink + c.Downlink
		}
		if r.Emergency {
			t.Emergency += c.Uplink + c.Downlink
		}
	}
}
