package ebpf

import (
	"fmt"
	"unsafe"

	cilium "github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/bindings"
	"github.com/tollgate-pgw/tollgate/ebpf/internal/table"
)

// load opens what all sessions have in common and, unless the plane is in userspace, loads the program over it.
func (p *Plane) load() error {
	commonMap, common, err := openArray[bindings.Common](p, commonPin)
	if err != nil {
		return err
	}
	common.Settings.Layout = bindings.LayoutVersion
	p.table = table.New(common)
	if p.config.Userspace {
		return nil
	}

	spec, err := bindings.Spec()
	if err != nil {
		return err
	}
	spec.Maps[bindings.PagesMap].Pinning = p.pinType()
	spec.Maps[bindings.PerCPUMap].Pinning = p.pinType()
	spec.Maps[bindings.CommonMap].Flags = unix.BPF_F_MMAPABLE // as its replacement has
	options := &cilium.CollectionOptions{
		Maps:            cilium.MapOptions{PinPath: p.config.PinDir},
		MapReplacements: map[string]*cilium.Map{bindings.CommonMap: commonMap},
	}
	if err := spec.LoadAndAssign(&p.objects, options); err != nil {
		return err
	}
	p.onClose(p.objects.Close)
	return nil
}

// openArray opens the pinned array of one value with that name, or makes it, and maps the value into memory.
// A userspace plane gets plain memory and no map.
func openArray[Value bindings.Common | bindings.Page](p *Plane, name string) (*cilium.Map, *Value, error) {
	if p.config.Userspace {
		return nil, new(Value), nil
	}

	size := unsafe.Sizeof(*(*Value)(nil))
	spec := &cilium.MapSpec{
		Name:       name,
		Type:       cilium.Array,
		KeySize:    4,
		ValueSize:  uint32(size),
		MaxEntries: 1,
		Flags:      unix.BPF_F_MMAPABLE,
		Pinning:    p.pinType(),
	}
	array, err := cilium.NewMapWithOptions(spec, cilium.MapOptions{PinPath: p.config.PinDir})
	if err != nil {
		return nil, nil, err
	}
	p.onClose(array.Close)

	memory, err := unix.Mmap(array.FD(), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot map %s: %w", name, err)
	}
	p.onClose(func() error { return unix.Munmap(memory) })
	return array, (*Value)(unsafe.Pointer(&memory[0])), nil
}
