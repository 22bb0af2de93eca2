package ebpf

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unsafe"

	cilium "github.com/cilium/ebpf"
	"pgregory.net/rapid"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/flow"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

func pinned(t *testing.T) func(*Config) {
	path, mount, err := lab.MountBPF()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = mount.Close() })
	return func(c *Config) { c.PinDir = filepath.Join(path, "tollgate") }
}

func (f *fixture) attachedProgram() (id, mode uint32) {
	attached := must(f.Gateway.Links.LinkByName(lab.Access)).Attrs().Xdp
	return attached.ProgId, attached.AttachMode
}

func TestANewProcessAdoptsWhatIsPinned(t *testing.T) {
	f := newFixture(t, pinned(t))
	if _, err := f.open(); err == nil || !strings.Contains(err.Error(), "another Tollgate") {
		t.Errorf("a second owner: %v", err)
	}
	if _, err := Open(Config{Userspace: true, PinDir: f.config.PinDir}, nil); err == nil || !strings.Contains(err.Error(), "still pinned") {
		t.Errorf("a userspace plane beside it: %v", err)
	}
	must(0, f.Gateway.Do(f.plane.Attach))
	old, _ := f.attachedProgram()
	f.expectUp(100, "forwarded")
	must(0, f.plane.Close())

	f.config.Pools = append(f.config.Pools, Pool{Network: netip.MustParsePrefix("10.46.0.0/24"), Base: 9000, Slots: 256})
	f.plane = must(f.open())
	must(0, f.Gateway.Do(f.plane.Attach))
	f.session, _ = f.plane.Session(slot)
	must(f.plane.Compile(flow.UE{Address: handset.Addr()}, []Rule{{Filters: anyFlow}})) // must not take the adopted list's room
	f.expectUp(100, "forwarded")
	f.expectCount(0, 200, 0)
	if id, _ := f.attachedProgram(); id == old || id == 0 || !f.session.Holds(1, f.teid) {
		t.Errorf("program %d after %d", id, old)
	}
	must(0, f.plane.Detach())
	if id, _ := f.attachedProgram(); id != 0 {
		t.Error("still attached")
	}
}

func TestAnUnknownLayoutIsRefusedUntouched(t *testing.T) {
	f := newFixture(t, pinned(t))
	f.plane.settings.Layout = 99
	before := *f.plane.settings
	must(0, f.plane.Close())
	f.config.Key = gtp.NewKey()
	if _, err := f.open(); err == nil || !strings.Contains(err.Error(), "layout 99") {
		t.Fatalf("opened: %v", err)
	}
	common := must(cilium.LoadPinnedMap(filepath.Join(f.config.PinDir, commonPin), nil))
	defer common.Close()
	var after xdp.XSettings
	if must(binary.Decode(must(common.LookupBytes(uint32(0))), binary.NativeEndian, &after)); after != before {
		t.Error("the settings were changed")
	}
}

// The sizes are part of layout 1. Whoever changes one must raise the version and migrate or refuse.
func TestLayoutIsThatOfItsVersion(t *testing.T) {
	got := fmt.Sprint(xdp.XLayoutLAYOUT_VERSION, unsafe.Sizeof(xdp.XSession{}), unsafe.Sizeof(xdp.XDetails{}), unsafe.Sizeof(xdp.XFilter{}), unsafe.Sizeof(xdp.XSettings{}), unsafe.Sizeof(xdp.XProcessor{}))
	if want := "1 128 1792 64 4720 29016"; got != want {
		t.Errorf("version and sizes are %s, want %s", got, want)
	}
	if xdp.XLayoutBUCKETS != meter.Buckets || xdp.XLayoutCREDIT_POOLS != meter.Pools || xdp.XLayoutMONITORS != meter.Monitors {
		t.Error("package meter disagrees with the program")
	}
}

func TestGenericModeIsTheFallback(t *testing.T) {
	f := newFixture(t)
	// A veth refuses native XDP when its peer's frames need more than a page.
	must(0, f.Internet.Links.LinkSetMTU(must(f.Internet.Links.LinkByName("eth0")), 9000))
	var log bytes.Buffer
	f.plane.log = slog.New(slog.NewTextHandler(&log, nil))
	must(0, f.Gateway.Do(f.plane.Attach))
	const generic = 2
	if _, mode := f.attachedProgram(); mode != generic || !strings.Contains(log.String(), "generic") {
		t.Errorf("mode %d, log %q", mode, log.String())
	}
}

func TestArenaSharesAndNeverOverlaps(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a := newArena(make([]xdp.XFilter, 128))
		var lists []List
		var contents [][]xdp.XFilter
		t.Repeat(map[string]func(*rapid.T){
			"hold": func(t *rapid.T) {
				cells := slices.Repeat([]xdp.XFilter{{Traits: rapid.Uint64Range(1, 3).Draw(t, "traits")}}, rapid.IntRange(1, 20).Draw(t, "size"))
				twin := slices.IndexFunc(contents, func(c []xdp.XFilter) bool { return slices.Equal(c, cells) })
				list, err := a.hold(cells)
				if twin >= 0 && list != lists[twin] {
					t.Fatal("equal lists are not shared")
				} else if err == nil {
					lists, contents = append(lists, list), append(contents, cells)
				}
			},
			"release": func(*rapid.T) {
				if len(lists) > 0 {
					a.release(lists[0])
					lists, contents = lists[1:], contents[1:]
				}
			},
			"restart": func(*rapid.T) {
				a = newArena(a.cells)
				for _, list := range lists {
					a.adopt(list)
				}
				a.freeGaps()
			},
			"": func(t *rapid.T) {
				for i, list := range lists {
					if !bytes.Equal(a.content(list), contentOf(contents[i])) {
						t.Fatal("a held list was overwritten")
					}
				}
			},
		})
	})
}
