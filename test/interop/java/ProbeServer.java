import com.google.protobuf.EnumValue;
import com.tencent.trpc.core.common.ConfigManager;
import com.tencent.trpc.core.common.config.ProviderConfig;
import com.tencent.trpc.core.common.config.ServiceConfig;
import com.tencent.trpc.core.exception.TRpcException;
import com.tencent.trpc.core.rpc.RpcContext;
import com.tencent.trpc.core.rpc.anno.TRpcMethod;
import com.tencent.trpc.core.rpc.anno.TRpcService;
import org.reactivestreams.Publisher;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/**
 * Part of probe.proto on tRPC-Java: unary calls on the first port given, and streams on the second.
 * EnumValue stands in for Note, whose fields it has on the wire, so that no code need be generated.
 */
public class ProbeServer {
  @TRpcService(name = "trpc.demo.probe.Probe")
  public interface Probe {
    @TRpcMethod(name = "Echo")
    EnumValue echo(RpcContext context, EnumValue note);
  }

  @TRpcService(name = "trpc.demo.probe.ProbeStream")
  public interface ProbeStream {
    @TRpcMethod(name = "Count")
    Flux<EnumValue> count(RpcContext context, EnumValue note);

    @TRpcMethod(name = "Sum")
    Mono<EnumValue> sum(RpcContext context, Publisher<EnumValue> notes);

    @TRpcMethod(name = "Chat")
    Flux<EnumValue> chat(RpcContext context, Publisher<EnumValue> notes);
  }

  public static class Unary implements Probe {
    public EnumValue echo(RpcContext context, EnumValue note) {
      if (note.getName().equals("fail")) throw TRpcException.newBizException(10001, "out of stock");
      return note;
    }
  }

  public static class Streams implements ProbeStream {
    public Flux<EnumValue> count(RpcContext context, EnumValue note) {
      return Flux.range(1, note.getNumber()).map(number -> note.toBuilder().setNumber(number).build());
    }

    public Mono<EnumValue> sum(RpcContext context, Publisher<EnumValue> notes) {
      return Flux.from(notes).reduce(EnumValue.getDefaultInstance(), (total, note) ->
          EnumValue.newBuilder().setName(total.getName() + note.getName()).setNumber(total.getNumber() + note.getNumber()).build());
    }

    public Flux<EnumValue> chat(RpcContext context, Publisher<EnumValue> notes) {
      return Flux.from(notes);
    }
  }

  static <T> void serve(Class<T> type, T implementation, String port) {
    ProviderConfig<T> provider = new ProviderConfig<>();
    provider.setServiceInterface(type);
    provider.setRef(implementation);
    ServiceConfig service = new ServiceConfig();
    service.setName(type.getAnnotation(TRpcService.class).name());
    service.setIp("127.0.0.1");
    service.setPort(Integer.parseInt(port));
    service.addProviderConfig(provider);
    service.export();
  }

  public static void main(String[] ports) throws InterruptedException {
    ConfigManager.getInstance().start();
    serve(Probe.class, new Unary(), ports[0]);
    serve(ProbeStream.class, new Streams(), ports[1]);
    System.out.println("listening on " + ports[0]);
    Thread.currentThread().join();
  }
}
