package ebpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"unsafe"

	cilium "github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
)

func (p *Plane) pin(name string) string { return filepath.Join(p.config.PinDir, name) }

// claimPins makes this process the only owner of the pin directory, and checks the layout of what is there.
func (p *Plane) claimPins() error {
	dir := p.config.PinDir
	if dir == "" {
		return nil
	}
	var status unix.Statfs_t
	for parent := dir; unix.Statfs(parent, &status) != nil && parent != filepath.Dir(parent); {
		parent = filepath.Dir(parent)
	}
	if status.Type != unix.BPF_FS_MAGIC {
		return fmt.Errorf("pin_dir %s is not on a BPF file system: run mount -t bpf bpf %s", dir, filepath.Dir(dir))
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

func (p *Plane) checkLayout() error {
	settings, err := cilium.LoadPinnedMap(p.pin(xdp.XMapSettings), nil)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer settings.Close()
	value, err := settings.LookupBytes(uint32(0))
	if err != nil {
		return err
	}
	// Zero is a first start that died before it wrote anything.
	if layout := xdp.XLayout(binary.NativeEndian.Uint32(append(value, 0, 0, 0, 0))); layout != 0 && layout != xdp.XLayoutLAYOUT_VERSION {
		return fmt.Errorf("the maps in %s have layout %d, which this Tollgate (layout %d) cannot migrate: run tollgate drain with the release that made them",
			p.config.PinDir, layout, xdp.XLayoutLAYOUT_VERSION)
	}
	return nil
}

func (p *Plane) load() error {
	spec, err := xdp.LoadX()
	if err != nil {
		return err
	}
	if p.config.PinDir != "" {
		for _, name := range []string{xdp.XMapSettings, xdp.XMapFilters, xdp.XMapPages, xdp.XMapProcessors} {
			spec.Maps[name].Pinning = cilium.PinByName
		}
	}
	if err := spec.LoadAndAssign(&p.objects, &cilium.CollectionOptions{Maps: cilium.MapOptions{PinPath: p.config.PinDir}}); err != nil {
		return err
	}
	p.cleanUp = append(p.cleanUp, p.objects.Close)
	settings, err := mapArray[xdp.XSettings](p, p.objects.Settings)
	if err != nil {
		return err
	}
	p.settings = &settings[0]
	p.settings.Layout = uint32(xdp.XLayoutLAYOUT_VERSION)
	filters, err := mapArray[xdp.XFilter](p, p.objects.Filters)
	p.lists = newArena(filters)
	return err
}

func mapArray[Value any](p *Plane, array *cilium.Map) ([]Value, error) {
	count := int(array.MaxEntries())
	memory, err := unix.Mmap(array.FD(), 0, count*int(unsafe.Sizeof(*new(Value))), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("cannot map %v: %w", array, err)
	}
	p.cleanUp = append(p.cleanUp, func() error { return unix.Munmap(memory) })
	return unsafe.Slice((*Value)(unsafe.Pointer(&memory[0])), count), nil
}

// mapPages maps the pages that the pools need, and any others that are pinned: they may still hold counters.
func (p *Plane) mapPages() error {
	var numbers, descriptors []uint32
	for number := range uint32(len(p.pages)) {
		name := "page_" + strconv.Itoa(int(number))
		needed := slices.ContainsFunc(p.config.Pools, func(pool Pool) bool {
			return number >= uint32(pool.Base)/pageSize && number*pageSize < uint32(pool.Base)+pool.Slots
		})
		if _, err := os.Stat(p.pin(name)); !needed && (p.config.PinDir == "" || err != nil) {
			continue
		}
		spec := &cilium.MapSpec{
			Name: name, Type: cilium.Array, KeySize: 4, ValueSize: uint32(unsafe.Sizeof(xdp.XSession{})),
			MaxEntries: pageSize, Flags: unix.BPF_F_MMAPABLE,
		}
		if p.config.PinDir != "" {
			spec.Pinning = cilium.PinByName
		}
		page, err := cilium.NewMapWithOptions(spec, cilium.MapOptions{PinPath: p.config.PinDir})
		if err != nil {
			return fmt.Errorf("cannot make room for sessions (lower gateway.max_sessions if memory is short): %w", err)
		}
		p.cleanUp = append(p.cleanUp, page.Close)
		if p.pages[number], err = mapArray[xdp.XSession](p, page); err != nil {
			return err
		}
		numbers, descriptors = append(numbers, number), append(descriptors, uint32(page.FD()))
	}
	// One call, because the kernel waits out an RCU grace period after each.
	_, err := p.objects.Pages.BatchUpdate(numbers, descriptors, nil)
	return err
}
