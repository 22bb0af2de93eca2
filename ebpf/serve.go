package ebpf

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf/ringbuf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/meter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// Handlers are how the plane reaches its owner. They may be called from several goroutines.
type Handlers struct {
	// Wake says that a session reached a warning level or was refused a packet.
	Wake func(owner uint32)
	// Redirect takes a handset's packet that met a redirecting rule. It is valid until the call returns.
	Redirect func(owner uint32, bucket meter.Bucket, request *packet.Packet)
	// Capture is shown each packet of a diverted session as it comes in. It is valid until the call returns.
	Capture func(owner uint32, ip []byte)
	// Send sends an IP packet down a tunnel: GTP-U, or plain UDP if it is bare.
	Send func(peer mobile.Tunnel, bare bool, dscp uint8, ip []byte)
	// Forward, if set, takes what a plane in memory sends to the PDN. It is valid until the call returns.
	Forward func(ip []byte)
}

// The most that the slow path does each second beside the program.
const (
	maxSlowPackets = 50_000
	maxOwnMessages = 5000 // ICMP errors and router advertisements
)

// slowPath is the state of forward.go.
type slowPath struct {
	device, watch     *os.File
	toHost            func(ip []byte)
	wakeups           chan uint32
	limiter, messages *rate.Limiter
	room              waitingRoom
	fragments         fragmentTable
	routes            routeCache
	packets           [2][xdp.XOutcomeOUTCOMES]atomic.Uint64
	octets            [2]atomic.Uint64
}

func (p *Plane) prepareSlowPath() (err error) {
	s := &p.slow
	s.wakeups, s.limiter, s.messages = make(chan uint32, 1<<16), rate.NewLimiter(maxSlowPackets, maxSlowPackets/5), rate.NewLimiter(maxOwnMessages, maxOwnMessages/5)
	s.room.arrived, s.room.queues = make(chan struct{}, 1), map[awaited]*queue{}
	s.toHost = func(ip []byte) { _, _ = s.device.Write(ip) }
	if s.routes.host, err = netlink.NewHandle(unix.NETLINK_ROUTE); err == nil {
		p.cleanUp = append(p.cleanUp, func() error {
			s.routes.host.Close()
			return nil
		})
	}
	return err
}

// openDevice makes the TUN device through which the slow path meets the host, and routes the pools to it.
func (p *Plane) openDevice() error {
	const queue = 4096
	tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tollgate%d"}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, NonPersist: true, Queues: 1}
	if err := netlink.LinkAdd(tun); err != nil {
		return fmt.Errorf("cannot make a TUN device, which needs /dev/net/tun: %w", err)
	}
	p.slow.device = tun.Fds[0]
	p.cleanUp = append(p.cleanUp, p.slow.device.Close)
	atomic.StoreUint32(&p.settings.SlowPath, uint32(tun.Index))
	// What is too big is for the slow path to judge, so the device takes anything.
	err := cmp.Or(netlink.LinkSetMTU(tun, math.MaxUint16), netlink.LinkSetTxQLen(tun, queue), netlink.LinkSetUp(tun), p.routePools())
	// Forwarding may be on for the two interfaces alone.
	_ = os.WriteFile("/proc/sys/net/ipv4/conf/"+tun.Name+"/forwarding", []byte("1"), 0)
	return err
}

// Handle sets the handlers. It must be called before any packet is given to the plane.
func (p *Plane) Handle(handlers Handlers) { p.handlers = handlers }

// Serve runs the slow path and passes on wake-ups until the context ends.
func (p *Plane) Serve(ctx context.Context) (err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var helpers sync.WaitGroup
	if !p.inMemory {
		helpers.Go(func() { p.tendWaiting(ctx) })
		helpers.Go(func() { readFile(ctx, p.slow.watch, p.routesChanged) })
		helpers.Go(func() {
			readFile(ctx, p.slow.device, func(ip []byte) {
				// The host also greets the link itself.
				if parsed, _ := packet.Parse(ip); !parsed.Destination.IsMulticast() && p.admits(downlink) {
					p.count(downlink, p.sendDown(ip))
				}
			})
		})
	}
	if !p.config.Userspace {
		helpers.Go(func() {
			err = p.readWakeups(ctx)
			stop()
		})
		helpers.Go(func() { p.probeNeighbours(ctx) })
	}
	for ctx.Err() == nil {
		select {
		case owner := <-p.slow.wakeups:
			p.handlers.Wake(owner)
		case <-ctx.Done():
		}
	}
	helpers.Wait()
	return err
}

// readFile reads until the context ends. An overflow is news too, so a failed read is passed on as an empty one.
func readFile(ctx context.Context, file *os.File, take func([]byte)) {
	context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Now()) })
	for buffer := make([]byte, math.MaxUint16); ; {
		size, err := file.Read(buffer)
		if ctx.Err() != nil {
			return
		}
		if take(buffer[:size]); err != nil {
			time.Sleep(10 * time.Millisecond)
		}
	}
}

func (p *Plane) readWakeups(ctx context.Context) error {
	reader, err := ringbuf.NewReader(p.objects.Wakeups)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = reader.Close() })
	for record := new(ringbuf.Record); ; p.handlers.Wake(binary.NativeEndian.Uint32(record.RawSample)) {
		if err := reader.ReadInto(record); errors.Is(err, ringbuf.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
