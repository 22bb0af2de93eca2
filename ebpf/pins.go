package ebpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"unsafe"

	cilium "github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
)

func (p *Plane) pin(name string) string { return filepath.Join(p.config.PinDir, name) }

// CheckPinDir says whether a directory is, or would be, on a BPF file system.
func CheckPinDir(dir string) error {
	var status unix.Statfs_t
	for parent := dir; unix.Statfs(parent, &status) != nil && parent != filepath.Dir(parent); {
		parent = filepath.Dir(parent)
	}
	if status.Type != unix.BPF_FS_MAGIC {
		return fmt.Errorf("pin_dir %s is not on a BPF file system: run mount -t bpf bpf %s", dir, filepath.Dir(dir))
	}
	return nil
}

// claimPins makes this process the only owner of the pin directory, and checks the layout of what is there.
func (p *Plane) claimPins() error {
	dir := p.config.PinDir
	if dir == "" {
		return nil
	}
	if err := CheckPinDir(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return err
	}
	p.cleanUp = append(p.cleanUp, lock.Close)
	if unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		return fmt.Errorf("another Tollgate is using pin_dir %s", dir)
	}
	return p.checkLayout()
}

// The map of what all sessions have in common is the program's global data. Its first word is the layout's version.
const commonPin, commonSection = "common", ".bss"

// commonData is xdp.XCommon with named parts.
type commonData struct {
	Settings    xdp.XSettings
	_           [len(xdp.XCommon{}.Alignment)]uint64
	Filters     [len(xdp.XCommon{}.Filters)]xdp.XFilter
	IPv6Peers   [xdp.XLayoutMAX_IPV6PEERS]xdp.XAddress
	PrefixSlots [xdp.XLayoutMAX_PREFIXES]uint32
}

func (p *Plane) checkLayout() error {
	common, err := cilium.LoadPinnedMap(p.pin(commonPin), nil)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer common.Close()
	value, err := common.LookupBytes(uint32(0))
	if err != nil {
		return err
	}
	// Zero is a first start that died before it wrote anything.
	if layout := xdp.XLayout(binary.NativeEndian.Uint32(append(value[:min(4, len(value))], 0, 0, 0, 0))); layout != 0 && layout != xdp.XLayoutLAYOUT_VERSION {
		return fmt.Errorf("the maps in %s have layout %d, which this Tollgate (layout %d) cannot migrate: run tollgate drain with the release that made them",
			p.config.PinDir, layout, xdp.XLayoutLAYOUT_VERSION)
	}
	return nil
}

// newArray returns the pinned array of one value with that name, or makes it, and maps the value into memory.
func newArray[Value any](p *Plane, name string) (*cilium.Map, *Value, error) {
	if p.config.Userspace {
		return nil, new(Value), nil
	}
	size := unsafe.Sizeof(*(*Value)(nil))
	spec := &cilium.MapSpec{Name: name, Type: cilium.Array, KeySize: 4, ValueSize: uint32(size), MaxEntries: 1, Flags: unix.BPF_F_MMAPABLE, Pinning: p.pinning()}
	array, err := cilium.NewMapWithOptions(spec, cilium.MapOptions{PinPath: p.config.PinDir})
	if err != nil {
		return nil, nil, err
	}
	p.cleanUp = append(p.cleanUp, array.Close)
	memory, err := unix.Mmap(array.FD(), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot map %s: %w", name, err)
	}
	p.cleanUp = append(p.cleanUp, func() error { return unix.Munmap(memory) })
	return array, (*Value)(unsafe.Pointer(&memory[0])), nil
}

func (p *Plane) pinning() cilium.PinType {
	if p.config.PinDir == "" {
		return cilium.PinNone
	}
	return cilium.PinByName
}

func (p *Plane) load() error {
	spec, err := xdp.LoadX()
	if err != nil {
		return err
	}
	array, common, err := newArray[commonData](p, commonPin)
	if err != nil {
		return err
	}
	p.common, p.settings, p.lists = common, &common.Settings, newArena(common.Filters[:xdp.XLayoutFILTER_ARENA])
	if p.settings.Layout = uint32(xdp.XLayoutLAYOUT_VERSION); p.config.Userspace {
		return nil
	}
	spec.Maps[xdp.XMapPages].Pinning, spec.Maps[xdp.XMapProcessors].Pinning = p.pinning(), p.pinning()
	spec.Maps[commonSection].Flags = unix.BPF_F_MMAPABLE
	if err := spec.LoadAndAssign(&p.objects, &cilium.CollectionOptions{
		Maps: cilium.MapOptions{PinPath: p.config.PinDir}, MapReplacements: map[string]*cilium.Map{commonSection: array},
	}); err != nil {
		return err
	}
	p.cleanUp = append(p.cleanUp, p.objects.XPrograms.Close, p.objects.XMaps.Close)
	return nil
}
